"""The yield and the discount margin of many streams of payments at once. The last axis is the payment dates."""

import numpy as np

from marketdata.arrays import Floats

_STEPS = 100
_TOLERANCE = 1e-11
_HIGHEST_MARGIN = 100.0
_HALVINGS = 44  # which narrow the margins' range to under 1e-11
_LARGEST_EXPONENT = 700  # whose exponential a float can still hold


def annual_yield(flows: Floats, years: Floats, cost: Floats) -> Floats:
    """Give the rate, compounded yearly, at which payments are worth their cost. With no payment it is −1.

    The log of the value is convex and nearly straight in the log of 1 + rate, so Newton's method needs few steps.
    """
    flows = np.maximum(flows, 0.0)
    paying = (flows.sum(axis=-1) > 1e-9 * cost) & (cost > 0)
    # A stream that pays nothing is replaced by one with a yield of zero, so that it does not hold up the others.
    flows = np.where(paying[..., None], flows, 1.0)
    target = np.log(np.where(paying, cost, flows.shape[-1]))
    logs = np.log(flows, out=np.full(flows.shape, -np.inf), where=flows > 0)
    rate = np.zeros(paying.shape)
    for _ in range(_STEPS):
        exponents = logs - rate[..., None] * years
        largest = exponents.max(axis=-1)
        values = np.exp(exponents - largest[..., None])
        value = values.sum(axis=-1)
        change = (np.log(value) + largest - target) * value / (values * years).sum(axis=-1)
        rate = rate + change
        if np.abs(change).max(initial=0.0) < _TOLERANCE:
            break
    return np.where(paying, np.expm1(np.minimum(rate, _LARGEST_EXPONENT)), np.where(cost > 0, -1.0, np.nan))


def value_at_margin(flows: Floats, floating: Floats, accruals: Floats, margin: Floats) -> Floats:
    """Discount each period by 1 + its floating interest + the margin times its length."""
    return (flows * np.cumprod(1 / (1 + floating + margin[..., None] * accruals), axis=-1)).sum(axis=-1)


def discount_margin(flows: Floats, floating: Floats, accruals: Floats, cost: Floats) -> Floats:
    """Give the margin at which payments are worth their cost, or NaN if there is none."""
    lowest = -0.9 / accruals.max()
    low, high = np.full(flows.shape[:-1], lowest), np.full(flows.shape[:-1], _HIGHEST_MARGIN)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        with np.errstate(over="ignore", invalid="ignore"):
            dear = value_at_margin(flows, floating, accruals, middle) > cost
        low, high = np.where(dear, middle, low), np.where(dear, high, middle)
    return np.where((low > lowest) & (high < _HIGHEST_MARGIN), (low + high) / 2, np.nan)
