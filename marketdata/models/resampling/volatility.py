"""The volatility filter of Hull and White (1998): each past day is scaled from its own volatility to today's."""

import math

import numpy as np

from marketdata.arrays import Floats

_CALMEST = 0.05  # of the window's volatility: a spell of stale prices must not magnify the next move without limit


def volatility_scales(gains: Floats, decay: float) -> Floats:
    """Give each day's scale: the exponentially weighted volatility after the last gain, over that before its own.

    The variance starts at the mean square of the first days, as many as the weights remember.
    """
    squares = np.square(gains)
    floor = _CALMEST**2 * squares.mean()
    if not floor > 0:
        return np.ones(len(gains))
    start = squares[: math.ceil(2 / (1 - decay))].mean()
    # v(t) = decay^t × (v(0) + Σ (1 − decay) × square(k) / decay^k), summed in logs so that no power overflows.
    fading = math.log(decay) * np.arange(len(gains) + 1)
    terms = np.log(np.maximum(np.append(start, (1 - decay) * squares), np.finfo(float).tiny))
    variances = np.maximum(np.exp(np.logaddexp.accumulate(terms - fading) + fading), floor)
    return np.sqrt(variances[-1] / variances[:-1])
