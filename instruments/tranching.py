"""Slicing a pool's loss into tranches."""

import numpy as np

from marketdata.arrays import Floats

_ROUNDING = 1e-12


def tranche_loss(pool_loss: Floats, attachments: Floats, detachments: Floats) -> Floats:
    """Give each tranche's loss as a fraction of its size, on a new last axis.

    The three arguments share one unit. A loss that reaches a boundary but for rounding counts as on it.
    """
    share = (pool_loss[..., None] - attachments) / (detachments - attachments)
    return np.where(share < _ROUNDING, 0.0, np.where(share > 1 - _ROUNDING, 1.0, share))
