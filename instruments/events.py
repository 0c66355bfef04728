"""What can happen to a lane on a date, and how its life can end."""

from enum import IntEnum, StrEnum


class Event(IntEnum):
    """Events in the order in which they run within a date.

    The market comes before them all. Rating reviews and records read the state that the last one leaves.
    """

    ISSUE = 1
    DEFAULT = 2
    TRIGGER = 3
    ACCRUAL = 4
    COUPON = 5
    MARK = 6
    TEST = 7
    ROLL = 8
    REBALANCE = 9
    MATURITY = 10


class Outcome(StrEnum):
    CASH_IN = "cash_in"
    CASH_OUT = "cash_out"
    MATURED = "matured"
    OPEN = "open"
