"""Times FinancePy on a pool read as JSON from standard input. It runs in FinancePy's own environment."""

import json
import sys
import time

import numpy as np
from financepy.market.curves.cds_curve import CDSCurve
from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
from financepy.models.gauss_copula import default_times_gc
from financepy.models.student_t_copula import StudentTCopula
from financepy.products.credit.cds import CDS
from financepy.products.credit.cds_tranche import CDSTranche
from financepy.utils.date import Date


def main() -> None:
    pool = json.load(sys.stdin)
    today, correlation = Date(1, 3, 2007), pool["correlation"]
    discount = FlatDiscountCurve(today, pool["rate"])
    curves = []
    for spreads in pool["spreads_bp"]:
        swaps = [CDS(today, today.add_tenor(tenor.upper()), spread / 1e4) for tenor, spread in spreads.items()]
        curves.append(CDSCurve(today, swaps, discount, pool["recovery"]))
    matrix = np.full((len(curves), len(curves)), correlation)
    np.fill_diagonal(matrix, 1.0)
    tranche = CDSTranche(today, today.add_tenor("5Y"), *pool["tranche"])

    work = {
        "gaussian": lambda: default_times_gc(curves, matrix, 2000, 1).shape[1],
        "t": lambda: StudentTCopula().default_times(curves, matrix, pool["freedom"], 50, 1).shape[1],
        "tranche": lambda: 1e4 * tranche.value_bc(today, curves, 0.0, 0.0, correlation, correlation)[3],
    }
    found = {}
    for name, piece in work.items():
        answer, best = piece(), float("inf")  # the first call compiles
        for _ in range(3):
            start = time.perf_counter()
            piece()
            best = min(best, time.perf_counter() - start)
        found[name] = {"answer": float(answer), "seconds": best}
    print("\n" + json.dumps(found))


if __name__ == "__main__":
    main()
