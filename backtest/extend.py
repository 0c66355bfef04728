"""The public names for writing a rule or an instrument. Import them from here: their own modules may move."""

from instruments.contract import Headroom, Instrument, Payoff
from instruments.cpdo.annuity import risky_annuity
from instruments.cpdo.rule import NoteView
from instruments.events import Event, Outcome
from instruments.state import State
from instruments.step import Step
from marketdata.arrays import Floats, Ints
from marketdata.dates.calendars import calendar
from marketdata.dates.days import NEVER
from marketdata.dates.periods import Period
from marketdata.dates.schedules import payment_days
from marketdata.feeds.credit import IndexCalendar, IndexSpread
from marketdata.feeds.curves import CurveKey, Discounting
from marketdata.feeds.defaults import IndexDefaults
from marketdata.feeds.fixings import Prices, Rate
from marketdata.feeds.keys import MarketKeys
from marketdata.models.credit_index.garch_model import GarchIndexModel
from marketdata.models.credit_index.model import CreditIndexModel
from marketdata.sections import Section, Tenor

__all__ = [
    "NEVER",
    "CreditIndexModel",
    "CurveKey",
    "Discounting",
    "Event",
    "Floats",
    "GarchIndexModel",
    "Headroom",
    "IndexCalendar",
    "IndexDefaults",
    "IndexSpread",
    "Instrument",
    "Ints",
    "MarketKeys",
    "NoteView",
    "Outcome",
    "Payoff",
    "Period",
    "Prices",
    "Rate",
    "Section",
    "State",
    "Step",
    "Tenor",
    "calendar",
    "payment_days",
    "risky_annuity",
]
