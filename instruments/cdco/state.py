"""The changing part of a CDCO."""

from dataclasses import dataclass

from instruments.state import State
from marketdata.arrays import Floats, Ints, Mask


@dataclass(kw_only=True, eq=False)
class CdcoState(State):
    """Amounts by tranche have shape (lanes, tranches), and are fractions of the tranche's original size."""

    last_step: Ints
    period_days: Ints  # (lanes, periods + 1): the issue, then each period's end; protection ends with the last
    log_discounts: Floats  # to those days, on the curve of the issue date
    strikes: Floats  # (lanes, commodities)
    standing: Mask  # (lanes, names)
    defaults: Ints
    triggers: Ints
    pool_loss: Floats

    coupon: Floats
    loss: Floats
    lost_before: Floats  # what was lost or repaid before the last restart
    protection: Floats  # the losses since, discounted to the issue or the restart
    annuity: Floats  # a premium of 1 a year to maturity if nothing more is lost, discounted to the issue
    accrued: Floats
    mtm: Floats  # premium still to accrue, less protection still to pay
