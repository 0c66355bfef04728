"""The paper's five pricing functions, equations (9) to (13), in the pool's shares by rating."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from instruments.cdo.pricing.sample import FirstStage, Snapshot, least_squares
from marketdata.arrays import Floats, Mask

# The paper's rules for a tranche's form: the shares of paths above which it counts as equity, mezzanine or variable.
_EQUITY_DEFAULTS = 0.80
_MEZZANINE_DEFAULTS = 0.0005
_VARIABLE_PAYOFFS = 0.10
_RIDGE = 1e-6  # keeps the logit finite where the shares tell defaults apart perfectly


@dataclass(frozen=True, eq=False)
class _Regression:
    """A value for paths that default, one for those that do not, and a logit between them."""

    form: str
    if_default: Floats | None = None
    if_paid: Floats | float = 0.0  # on the claim times the shares, or a constant
    logit: Floats | None = None

    def price(self, shares: Floats, claim: Floats) -> Floats:
        if_paid = self.if_paid if isinstance(self.if_paid, float) else claim * (shares @ self.if_paid)
        if self.if_default is None:
            return if_paid + np.zeros(len(shares))
        chance = 1.0 if self.logit is None else _logistic(shares @ self.logit)
        return chance * (shares @ self.if_default) + (1 - chance) * if_paid


class PaperFunction:
    """The shares add up to one, so no regression has a constant. Prices have no floor."""

    def __init__(self, stage: FirstStage, guesses: Sequence[Floats | None] | None = None) -> None:
        claimants = stage.payoffs.shape[1]
        equity = claimants - 2  # the fees come after it, and are fitted as it is
        self._regressions = []
        for claimant in range(claimants):
            regression = _fit(
                shares=stage.seen.shares,
                claim=stage.seen.claims[:, claimant],
                payoffs=stage.payoffs[:, claimant],
                defaulted=stage.defaulted[:, claimant],
                residual=claimant >= equity,
                guess=guesses[claimant] if guesses else None,
            )
            self._regressions.append(regression)
        self.forms = [regression.form for regression in self._regressions]

    def __call__(self, seen: Snapshot) -> Floats:
        pairs = zip(self._regressions, seen.claims.T, strict=True)
        return np.column_stack([regression.price(seen.shares, claim) for regression, claim in pairs])

    def refitted(self, stage: FirstStage) -> "PaperFunction":
        """Each logit starts from this one's, which spares most of its steps."""
        return PaperFunction(stage, [regression.logit for regression in self._regressions])


def _fit(
    shares: Floats, claim: Floats, payoffs: Floats, defaulted: Mask, residual: bool, guess: Floats | None
) -> _Regression:
    """Choose the form by how often the tranche defaults, and how often one path's payoff differs from the last's."""
    if residual or defaulted.mean() > _EQUITY_DEFAULTS:
        return _Regression("equity", least_squares(shares, payoffs))
    mezzanine = defaulted.mean() > _MEZZANINE_DEFAULTS
    variable = (~np.isclose(payoffs[1:], payoffs[:-1], rtol=1e-9, atol=0)).mean() > _VARIABLE_PAYOFFS
    paid = ~defaulted if mezzanine else slice(None)
    if_paid = (
        least_squares(claim[paid, None] * shares[paid], payoffs[paid]) if variable else float(payoffs[paid].mean())
    )
    form = f"{'mezzanine' if mezzanine else 'senior'} {'variable' if variable else 'constant'}"
    if not mezzanine:
        return _Regression(form, None, if_paid)
    if_default = least_squares(shares[defaulted], payoffs[defaulted])
    return _Regression(form, if_default, if_paid, logit(shares, defaulted, guess))


def logit(design: Floats, happened: Mask, guess: Floats | None = None) -> Floats:
    """Maximise the likelihood by Newton's method, halving any step that would lower it."""

    def cost(weights: Floats) -> float:
        index = design @ weights
        return float(np.logaddexp(0, index).sum() - index @ happened + _RIDGE * weights @ weights / 2)

    weights = np.zeros(design.shape[1]) if guess is None else guess
    lowest = cost(weights)
    for _ in range(50):
        chance = _logistic(design @ weights)
        curvature = (design.T * (chance * (1 - chance))) @ design + _RIDGE * np.eye(len(weights))
        slope = design.T @ (happened - chance) - _RIDGE * weights
        change = np.linalg.solve(curvature, slope)
        if change @ slope < 1e-6:
            break
        while (tried := cost(weights + change)) > lowest:
            change = change / 2
        weights, lowest = weights + change, tried
    return weights


def _logistic(index: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(index / 2)
