"""Positions in one commodity: futures, calendar spreads and forwards."""

from instruments.futures.calendar_spread import CalendarSpread
from instruments.futures.forward import Forward
from instruments.futures.future import Future

KINDS = {"future": Future, "calendar-spread": CalendarSpread, "forward": Forward}
