"""The changing part of index tranches."""

from dataclasses import dataclass

from instruments.cdco.state import CdcoState
from marketdata.arrays import Floats, Ints, Mask


@dataclass(kw_only=True, eq=False)
class IndexState(CdcoState):
    """Amounts of the index are for one unit of its original notional, and are the protection buyer's."""

    pool_recovery: Floats
    repaid: Floats  # by tranche: what recoveries have written down from the top

    hedge: Floats  # by tranche: index protection bought
    hedge_cash: Floats  # by tranche: all that it has paid and cost
    hedge_accrued: Floats  # by tranche: premium owed on it
    hedge_maturity: Ints
    hedge_step: Ints  # the last day on which it accrued, as it never does on a simulated path
    memory: Floats  # (lanes, tranches, slots): the rule's

    # The last mark, and the market that it was made on, from which the next one is explained.
    marked: Ints
    delta: Floats  # by tranche: the hedge that offsets a small move of the index
    index_value: Floats
    index_annuity: Floats
    index_spread: Floats
    quoted_maturity: Ints
    name_spreads: Floats  # (lanes, stored series)
    correlations: Floats  # (lanes, 2, tranches): at the attachments and the detachments
    marked_logs: Floats  # of the discount factors to `period_days`
    marked_standing: Mask
    marked_loss: Floats
    marked_recovery: Floats
