"""Least squares with no negative weight, alike on every SciPy that is declared."""

import numpy as np

from marketdata.arrays import Floats

_FIRST_SOUND_NNLS = "1.15.0"
_ITERATIONS_A_WEIGHT = 100


def nonnegative_least_squares(design: Floats, targets: Floats) -> Floats:
    """Give the weights x ≥ 0 that bring `design @ x` nearest to the targets.

    SciPy 1.14's `nnls` squares the design. A heavily weighted row, which stands for a constraint, then drowns the other
    rows in rounding, and it may never finish. Its bounded solver is slower, and does not square it.
    """
    import scipy.optimize

    iterations = _ITERATIONS_A_WEIGHT * design.shape[1]
    if np.lib.NumpyVersion(scipy.__version__) >= _FIRST_SOUND_NNLS:
        return scipy.optimize.nnls(design, targets, maxiter=iterations)[0]
    return scipy.optimize.lsq_linear(design, targets, (0, np.inf), method="bvls", tol=1e-14, max_iter=iterations).x
