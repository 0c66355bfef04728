import numpy as np
import pytest

import backtest
from backtest.montecarlo.study_date import StudyDate
from backtest.studies.cash_cdo.horizon import HorizonStudy
from backtest.workers.runner import HERE
from instruments.cdo.horizon.bonds import Holdings
from instruments.cdo.pricing import marks
from instruments.cdo.pricing.regressions import logit
from instruments.cdo.pricing.splines import floored
from marketdata.models.migration.model import MigrationModel


def stages(deal, paths, horizon="1y", data=None, as_of=None):
    return HorizonStudy(deal, data, paths, 0, StudyDate(as_of), horizon, None, HERE).valued


def equation_5(rating, years):
    """Price a 4% bond at a rate of 4%, with a recovery of a half."""
    matrix = MigrationModel().risk_adjusted_matrix()
    flows = [(0.04 + (year == years)) / 1.04**year for year in range(1, years + 1)]
    return sum(flow * (1 - np.linalg.matrix_power(matrix, n)[rating, -1] / 2) for n, flow in enumerate(flows, 1))


def test_bonds_are_priced_by_equation_5():
    study = stages("cdo-bb-pool", 1000)
    (prices,) = study.pricer.unit_prices(study.issued.state, study.issued.curve)
    assert prices == pytest.approx([equation_5(rating, 4) for rating in range(8)])


def test_risk_adjusted_paths_give_the_tranches_the_value_of_the_pool():
    deal = backtest.load_deal("cdo-bb-pool", {"model.measure": "risk_adjusted"})
    found, par = backtest.simulate(deal, paths=20_000).summary, deal.instrument.par
    assert found["pv"] @ par == pytest.approx(69.375 * equation_5(4, 4), abs=3 * found["pv_se"] @ par)


@pytest.mark.parametrize(
    ("horizon", "keys"),
    [("1y", {}), ("8m", {"market.curve": "usd"}), ("40m", {"terms.recovery_paid": "as_scheduled"})],
)
def test_what_is_paid_after_any_horizon_is_worth_the_assets_there(market, horizon, keys):
    deal = backtest.load_deal("cdo-covered", {"market.default_rates": None} | keys)
    study = stages(deal, 20_000, horizon, market()[0], "2002-03-15")
    study.fit()
    control, seen = study.sample.control, study.sample.seen
    for some in (control, control[seen.surplus < np.quantile(seen.surplus, 0.2)]):
        assert abs(some.mean()) < 4 * some.std() / np.sqrt(len(some))
    prices = study.function(seen)
    assert prices.min() >= 0
    assert prices.sum(axis=1) == pytest.approx(seen.assets, abs=1e-6)


@pytest.mark.parametrize("horizon", ["4m", "20m", "42m"])
def test_the_linked_bonds_add_up_to_the_pool(horizon):
    study = stages("cdo-covered", 1000, horizon)
    moments, par = study.moments(Holdings(in_pool=list(range(50))))[0], study.cdo.pool.par
    position = np.concatenate([np.zeros(4), [1], -par])
    assert position @ moments.mean == pytest.approx(0, abs=1e-9)
    assert position @ moments.covariance @ position == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("months", [12, 30])
def test_a_mark_from_a_pricing_function_agrees_with_a_simulation_from_that_state(months, monkeypatch):
    actions = [{"date": "2001-06-01", "name": f"large-{n}", "rating": rating} for n, rating in enumerate("DB", 1)]
    keys = {"market.default_rates": None, "market.rating_actions": actions}
    deal = backtest.load_deal("cdo-bb-pool", keys)
    dates = {"issue": "2001-01-02", "as_of": {12: "2002-01-02", 30: "2003-07-02"}[months]}
    fitted = backtest.run(deal, step=f"{months}m", **dates).results.iloc[-1]
    monkeypatch.setattr(marks._Fitted, "covers", lambda *_: False)
    adjusted = backtest.load_deal(deal, {"model.measure": "risk_adjusted"})
    live = backtest.simulate(adjusted, live=True, paths=40_000, **dates).summary
    # The equity is paid only at maturity and has no more than its par, so its loss there gives its value.
    value = (1 - live["expected_loss"].iloc[-1]) / 1.04 ** (4 - months / 12)
    nested = backtest.run(deal, step=f"{months}m", **dates).results.iloc[-1]
    error = np.hypot(nested["largest_nav_error"], live["expected_loss_se"].iloc[-1])
    assert nested["nav"] == pytest.approx(value, abs=4 * error)
    # A function has an error of fit too. One state may be off by three times the RMSE that it is held to, 0.04.
    assert fitted["nav"] == pytest.approx(value, abs=3 * 0.04 / deal.instrument.par[-1])


def test_price_is_risk_adjusted_whatever_the_deals_measure():
    deal = backtest.load_deal("cdo-bb-pool")
    adjusted = backtest.load_deal(deal, {"model.measure": "risk_adjusted"})
    assert backtest.price(deal, paths=2000).summary.equals(backtest.price(adjusted, paths=2000).summary)


def test_the_logit_is_that_of_statsmodels():
    from statsmodels.discrete.discrete_model import Logit

    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.ones(3), 2000)
    happened = rng.random(2000) < 1 / (1 + np.exp(-shares @ [-4, 0, 3]))
    assert logit(shares, happened) == pytest.approx(Logit(happened, shares).fit(disp=0).params, abs=1e-3)


def test_a_price_below_zero_is_lifted_at_the_cost_of_the_tranche_above():
    senior_to_equity_then_fees = np.array([[40.0, 0.3, -0.5, 1.0]])
    assert floored(senior_to_equity_then_fees) == pytest.approx(np.array([[39.8, 0, 0, 1]]))
    assert floored(np.array([[-1.0, 6.0, 4.0, 0.0]])) == pytest.approx(np.array([[0, 5.4, 3.6, 0]]))


@pytest.mark.parametrize(
    ("template", "forms"),
    [
        ("cdo-bb-pool", ["senior constant", "mezzanine variable", "mezzanine variable", "equity"]),
        ("cdo-covered", ["senior variable", "mezzanine constant", "mezzanine variable", "equity"]),
    ],
)
def test_the_papers_rules_choose_among_its_five_forms(template, forms):
    study = stages(backtest.load_deal(template, {"model.pricing": "paper"}), 10_000)
    study.fit()
    assert study.function.forms[:-1] == forms
    priced = study.function(study.sample.seen)
    assert priced.mean(axis=0) == pytest.approx(study.sample.payoffs.mean(axis=0), abs=0.01)
