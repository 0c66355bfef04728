"""Commodity positions: futures, spreads of them, and forwards."""

from instruments.futures.forward import Forward
from instruments.futures.kinds import CalendarSpread, Future, Spread

KINDS = {"future": Future, "calendar-spread": CalendarSpread, "spread": Spread, "forward": Forward}
