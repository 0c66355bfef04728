import math

import numpy as np
import pandas as pd
import pytest

import backtest

DAYS = pd.bdate_range("2001-01-01", "2004-12-31", name="date")


def note(**terms):
    terms = {"maturity": "1y", "basket": {"copper": 0.75, "corn": 0.25}} | terms
    return {"kind": "commodity-note", "terms": terms, "market": {"curve": 0.04}}


def ending_at(copper, corn):
    """Copper starts at 2,000 and corn at 2. Both jump on the day of maturity."""
    late = DAYS >= "2002-01-15"
    return pd.DataFrame({"copper": np.where(late, copper, 2000.0), "corn": np.where(late, corn, 2.0)}, DAYS)


@pytest.mark.parametrize(
    ("terms", "copper", "corn", "repaid"),
    [
        ({}, 3000, 1, 1.25),
        ({"participation": 0.8}, 3000, 1, 1.2),
        ({"participation": 2, "cap": 0.3}, 3000, 1, 1.3),
        ({}, 1000, 2, 1),
        ({"protection": 0.9}, 1000, 2, 0.9),
        ({"protection": 0.9, "participation": 0.5}, 2000, 1.6, 0.95),
        ({"protection": 0}, -2000, 2, 0),
        ({"observation": "average", "average_count": 5}, 3000, 1, 1.05),
    ],
)
def test_maturity_pays_the_protection_and_a_share_of_the_gain(terms, copper, corn, repaid):
    (row,) = backtest.run(note(**terms), ending_at(copper, corn), issue="2001-01-15", step="1y").results.itertuples()
    assert (row.redemption, row.loss) == pytest.approx((repaid, max(1 - repaid, 0)))
    assert row.pv == pytest.approx(repaid * math.exp(-0.04))


def test_a_fixed_coupon_is_paid_and_discounted():
    run = backtest.run(note(coupon_bp=150), ending_at(2000, 2), issue="2001-01-15", step="1y")
    assert run.results["pv"][0] == pytest.approx(1.015 * math.exp(-0.04))
    assert run.ledger["amount"].tolist() == pytest.approx([1, -0.015, -1])


def test_the_simulated_gain_is_that_of_a_call_on_a_binomial_tree():
    # Returns of +2% and -2% in equal numbers, drawn singly: a year is 261 steps of a fair coin.
    from scipy.stats import binom

    data = pd.DataFrame({"copper": np.exp(0.02 * (np.arange(1001) % 2))}, DAYS[:1001])
    deal = note(basket="copper") | {"model": {"block_length": 1}}
    (row,) = backtest.simulate(deal, data, paths=20_000).summary.itertuples()
    ups = np.arange(262)
    call = binom.pmf(ups, 261, 0.5) @ np.maximum(np.exp(0.02 * (2 * ups - 261)) - 1, 0)
    assert row.redemption == pytest.approx(1 + call, abs=4 * row.redemption_se)
    assert row.pd == 0


def test_weights_must_add_up_to_one():
    with pytest.raises(backtest.InputError, match=r"terms\.basket: the weights add up to 100"):
        backtest.load_deal(note(basket={"copper": 75, "corn": 25}))
