"""Importance sampling against published figures, quadrature and plain paths, and ratings that are settled."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import backtest
from backtest.montecarlo.sampling import Sampling
from benchmarks.bench_sampling import homogeneous_pool, rare_cpdo
from marketdata.models.tilting import Features, Mixture, MixtureTilt
from marketdata.sample import sample_series

IMPORTANCE = {"sampling": "importance"}
OIL = {"as_of": "2007-03-01"}
# A tilt acts on a model's draws, so these deals have few dates. The oil ladder still observes its price on several.
FEW_DATES = {"terms.coupon_every": "1y", "terms.average_count": 4, "terms.average_every": "1w"}
TWO_YEARS = FEW_DATES | {"terms.maturity": "2y", "model.block_length": 40}
FEW_BONDS = {"terms.maturity": "3y", "terms.payment_every": "1y"}
for bond, count, par in (("utility", 4, 5), ("industrial", 10, 4), ("loan", 10, 4)):
    FEW_BONDS |= {f"terms.pool.{bond}.count": count, f"terms.pool.{bond}.par": par}
FEW_NAMES = {"terms.credits.1.count": 40, "terms.premium_every": "1y"}
FEW_NAMES |= {f"terms.tranches.{place}.coupon_bp": 100 for place in range(2, 6)}
MODELS = {
    "spreads": (rare_cpdo, {"terms.maturity": "5y", "model.volatility": 0.5, "model.step": "3m"}, {}),
    "garch": (
        "cpdo-sample",
        {
            "model.kind": "garch",
            "model.step": "3m",
            "terms.maturity": "3y",
            "terms.coupon_bp": 20,
            "terms.max_leverage": 8,
        },
        {"as_of": "2003-03-03"},
    ),
    "migration": ("cdo-covered", FEW_BONDS, {}),
    "gaussian": ("cdx-tranches", FEW_NAMES, {}),
    "t": ("cdx-tranches", FEW_NAMES | {"model.copula": "t"}, {}),
    "moving blocks": ("cco-oil-sample", TWO_YEARS, OIL),
    "local blocks": ("cco-oil-sample", TWO_YEARS | {"model.method": "local"}, OIL),
    "random blocks": ("cco-oil-sample", TWO_YEARS | {"model.method": "stationary", "model.block_length": 60}, OIL),
    "trend": ("cco-oil-sample", FEW_DATES | {"model.kind": "trend"}, {"as_of": "2009-03-02"}),
    "agency": ("cco-oil-sample", FEW_DATES | {"model.kind": "agency"}, {"as_of": "2004-03-01"}),
    "risk-neutral": ("cco-oil-sample", FEW_DATES | {"model.measure": "risk_neutral"}, OIL),
}


@pytest.fixture(scope="module")
def samples():
    """The built-in series, read once and not by each of some hundreds of runs."""
    return sample_series()


def test_a_tilt_with_a_narrowed_spread_is_unbiased_whenever_a_lane_stops():
    features = Features.of({("x", time): np.array([0.6, 0.8]) for time in range(3)})
    mixture = Mixture(features, np.array([0.2, 0.8]), np.array([[0, 0, 0, 0], [1.5, 1, 2, -1]]), np.array([1, 0.5]))
    rng, lanes = np.random.default_rng(0), np.arange(200_000)
    tilt, total = MixtureTilt(mixture, rng, len(lanes)), 0
    for time in range(3):
        total = total + tilt.moved(rng.standard_normal((len(lanes), 2)), "x", time, 1.0)[:, 0]
        weighted = tilt.weights(lanes) * (total > 3)
        assert weighted.mean() == pytest.approx(stats.norm.sf(3 / np.sqrt(time + 1)), abs=4 * stats.sem(weighted))
        assert tilt.weights(lanes).max() <= 1 / 0.2


def test_glasserman_and_lis_table_1_in_one_run_with_at_least_their_cut_in_variance():
    k = np.arange(1000)
    pds, sizes, loadings = (
        0.01 * (1 + np.sin(16 * np.pi * (k + 1) / 1000)),
        np.linspace(1, 100, 1000),
        np.zeros((100, 21)),
    )
    loadings[:, 0], loadings[k[:100], 1 + k[:100] // 10], loadings[k[:100], 11 + k[:100] % 10] = 0.8, 0.4, 0.4
    groups, points = [f"g{group}" for group in range(100)], np.array([10, 14, 18, 22, 30, 40, 45]) * 1000 / sizes.sum()
    credits = pd.DataFrame({"name": k, "group": np.repeat(groups, 10), "notional": sizes, "recovery": 0.0})
    credits = credits.assign(name="n" + credits["name"].astype(str), hazard=-np.log1p(-pds) * 365.25 / 366)
    tranches = [
        {"name": f"t{n}", "attachment": points[n], "detachment": points[n + 1], "coupon_bp": 1} for n in range(6)
    ]
    deal = {
        "kind": "cdco",
        "terms": {"maturity": "1y", "credits": credits.to_dict("records"), "tranches": tranches},
        "market": {"curve": 0.0},
        "model": {"correlation": pd.DataFrame(loadings @ loadings.T, pd.Index(groups, name="group"), groups)},
    }
    found = backtest.simulate(deal, paths=10_000, **IMPORTANCE).summary
    separately = np.array([1.122, 0.624, 0.358, 0.207, 0.0616, 0.0073]) / 100
    assert (abs(found["pd"] - separately) < 4 * found["pd_se"]).all()
    assert (found["variance_cut"][3:] >= [125, 278, 977]).all()


@pytest.mark.parametrize(("freedom", "counts"), [(None, (3, 20, 50, 72)), (6, (3, 40, 70, 92))])
def test_a_homogeneous_pool_agrees_with_quadrature_down_to_one_in_ten_million(freedom, counts):
    found = backtest.simulate(homogeneous_pool(counts, freedom), paths=20_000, **IMPORTANCE).summary
    name_pd, grid = -np.expm1(-0.002 * 1827 / 365.25), np.linspace(-9, 9, 721)
    weights = stats.norm.pdf(grid) * (grid[1] - grid[0])
    barrier = stats.norm.ppf(name_pd) if freedom is None else stats.t.ppf(name_pd, freedom)
    scale = (
        np.ones(len(grid))
        if freedom is None
        else np.sqrt(stats.chi2.ppf(stats.norm.cdf(grid.clip(-8, 8)), freedom) / freedom)
    )
    given = stats.norm.cdf((barrier * scale[:, None] - np.sqrt(0.2) * grid) / np.sqrt(0.8))
    exact = np.array([weights @ stats.binom.sf(count, 100, given) @ weights for count in counts])
    assert exact[0] > 0.05 and exact[-1] < 1e-7
    assert (abs(found["pd"] - exact) < 4 * found["pd_se"]).all()
    assert (found["pd_se"] < 0.05 * found["pd"]).all()


@pytest.mark.parametrize("model", MODELS)
def test_each_model_agrees_with_a_long_plain_run_and_its_errors_with_the_spread_over_seeds(samples, model):
    source, keys, dated = MODELS[model]
    deal = backtest.load_deal(source() if callable(source) else source, keys)
    plain = backtest.simulate(deal, samples, paths=200_000, seed=99, **dated).summary
    runs = [
        backtest.simulate(deal, samples, paths=3000, seed=seed, **IMPORTANCE, **dated).summary for seed in range(20)
    ]
    assert np.median([run["variance_cut"].max() for run in runs]) > 2
    for figure in ("pd", "expected_loss", "pv"):
        values, errors = (np.array([run[name] for run in runs]) for name in (figure, f"{figure}_se"))
        spread, seen = values.std(axis=0, ddof=1), plain["pd"] * 200_000 > 30
        gap = np.hypot(plain[f"{figure}_se"], spread / np.sqrt(len(runs)))
        assert seen.any() and (abs(values.mean(axis=0) - plain[figure]) < 4 * gap)[seen].all()
        # Twenty seeds know a spread to 16%.
        assert (abs(np.log(np.sqrt((errors**2).mean(axis=0)) / spread)) < np.log(1.75)).all()


def test_every_table_is_weighted_and_workers_change_nothing():
    plain = backtest.simulate("cco-oil-sample", paths=100_000, seed=1, **OIL)
    tilted, shared = (
        backtest.simulate("cco-oil-sample", paths=40_000, runner=backtest.Runner(workers), **IMPORTANCE, **OIL)
        for workers in (1, 2)
    )
    assert all(table.equals(shared.tables[name]) for name, table in tilted.tables.items())
    assert tilted.losses.groupby("tranche")["probability"].sum().tolist() == pytest.approx([1, 1, 1])
    for name, keys, figure in (("losses", ["tranche", "loss"], "probability"), ("triggers", ["count"], "probability")):
        both = plain.tables[name].round({"loss": 6}).merge(tilted.tables[name].round({"loss": 6}), on=keys)
        assert len(both) > 15
        assert (
            abs(both[f"{figure}_x"] - both[f"{figure}_y"])
            < 4.5 * np.hypot(both[f"{figure}_se_x"], both[f"{figure}_se_y"])
        ).all()
    assert any("effective sample size" in note for note in tilted.about.notes)


def test_the_fan_is_weighted():
    deal = backtest.load_deal(rare_cpdo(), MODELS["spreads"][1])
    plain, tilted = (backtest.simulate(deal, paths=16_000, sampling=method).fan for method in ("plain", "importance"))
    assert (abs(plain["nav"] - tilted["nav"]) <= 5 * np.hypot(plain["nav_se"], tilted["nav_se"]) + 1e-3).all()


def test_where_no_loss_is_rare_sampling_is_plain_and_says_so():
    deal = homogeneous_pool((0,))
    plain, tilted = (backtest.simulate(deal, paths=2000, sampling=method) for method in ("plain", "importance"))
    assert tilted.summary["pd"].equals(plain.summary["pd"])
    assert "No tilt helped, or no loss is rare, so sampling is plain." in tilted.about.notes


def test_settling_stops_at_the_first_sure_rating_and_says_when_the_cap_came_first(tranchelab):
    def settled(cap):
        return tranchelab(
            "simulate", "cpdo-standard", "--set", "model.volatility=0.6", "--settle", "--paths", cap, "--json"
        ).json

    sure, capped = settled(1_000_000), settled(30)
    assert sure["summary"][0]["settled"] and sure["summary"][0]["paths"] < 200_000
    assert any(note.startswith("Every rating was settled") for note in sure["notes"])
    assert not capped["summary"][0]["settled"] and any("The cap of 30 paths left 1" in note for note in capped["notes"])
    assert "?" in tranchelab("report", capped["run"]).out.split("Rating")[1].splitlines()[0]
    assert tranchelab("runs", "rerun", sure["run"], "--json").json["same"]


def test_looking_again_and_again_still_misses_the_true_pd_at_most_one_time_in_twenty():
    from marketdata.estimates import share_interval

    sampling, rng = Sampling(settle=True), np.random.default_rng(0)
    looks = np.array(sampling.looks(1_000_000))
    hits = rng.binomial(np.diff(looks, prepend=0), 0.01, (500, len(looks))).cumsum(axis=1)

    def missed(confidence):
        ends = np.array([[share_interval(*look, confidence) for look in zip(row, looks, strict=True)] for row in hits])
        return ((ends[..., 0] > 0.01) | (ends[..., 1] < 0.01)).any(axis=1).mean()

    assert missed(sampling.confidence(1_000_000)) <= 0.05 < missed(0.95)


def test_sweep_solve_and_surveil_take_both_options(market, short_note):
    drawn = {"paths": 4000, "settle": True, **IMPORTANCE}
    deal = backtest.load_deal(rare_cpdo(), {"model.step": "3m"})
    cells = backtest.sweep(deal, vary={"terms.maturity": ["3y", "4y"]}, **drawn).summary
    assert (cells["variance_cut"] > 2).all()
    found = backtest.solve(homogeneous_pool((20,)), key="model.correlation", rating="AAA", low=0.02, high=0.4, **drawn)
    assert found.summary["pd"][0] == pytest.approx(found.summary["limit"][0], rel=0.15)
    reviews = backtest.surveil(
        short_note(model__step="3m"), market(), issue="2001-03-01", every="1y", as_of="2002-06-03", **drawn
    ).reviews
    assert reviews["paths"].dropna().isin([2000, 4000]).all() and reviews["settled"].dtype == bool


def test_noise_alone_raises_no_alert_and_the_move_is_reported_once_it_is_sure(stocked):
    def night(seed, paths, *keys):
        words = ("--issue", "2001-03-01", "--as-of", "2001-03-01", "--update", "--fail-on", "change", "--json")
        done = stocked("surveil", "note.toml", *words, "--seed", seed, "--paths", paths, *keys, status=None).json
        return done["watchlist"][0], done["alerts"]

    nights = [night(seed, 60) for seed in range(6)]
    assert len({row["rating"] for row, _ in nights}) > 1 and not any(row["settled"] for row, _ in nights)
    assert [alerts for _, alerts in nights] == [[]] * 6
    _, (alert,) = night(0, 2000, "--set", "terms.coupon_bp=900")
    assert alert["from"] == nights[0][0]["rating"]
