import pandas as pd
import pytest

import backtest
from backtest.studies.price import price
from marketdata.errors import InputError

DAY = "2008-01-11"
POINTS = [0, 0.03, 0.06, 0.09, 0.12, 0.22]
NAMES = ["0-3", "3-6", "6-9", "9-12", "12-22"]
SKEW = [0.3, 0.42, 0.5, 0.57, 0.72]


def quotes_at(correlations, index_bp, day=DAY):
    """Price each base tranche as a deal of its own, and quote the differences."""
    keys, below, found = {"market.spread": None, "terms.credits.1.spread_bp": index_bp}, (0, 0), []
    for name, bottom, top, correlation in zip(NAMES, POINTS, POINTS[1:], correlations, strict=False):
        base = {"terms.tranches": [{"name": "base", "attachment": 0, "detachment": top}], "correlation": correlation}
        row = price(backtest.load_deal("itraxx-s8", keys | base), method="semi-analytic", as_of=day).summary.iloc[0]
        legs = top * row[["protection_leg", "annuity"]].to_numpy(dtype=float)
        (protection, annuity), below = (legs - below) / (top - bottom), legs
        upfront, running = (0, 1e4 * protection / annuity) if bottom else (protection - 0.05 * annuity, 500)
        found.append({"date": day, "tranche": name, "upfront": upfront, "running_bp": running, "index_bp": index_bp})
    return found


@pytest.mark.parametrize("correlations", [[0.25] * 5, SKEW], ids=["flat", "skewed"])
def test_base_correlations_are_those_that_made_the_quotes(correlations):
    found = price("itraxx-s8", quotes=quotes_at(correlations, 70)).summary
    assert found["base_correlation"].tolist() == pytest.approx(correlations, abs=1e-6)


def test_a_quote_that_no_correlation_fits_says_so_and_so_do_those_above_it():
    quotes = quotes_at(SKEW[:3], 70)
    quotes[1]["running_bp"] = 5000
    result = price("itraxx-s8", quotes=quotes)
    assert result.summary["base_correlation"].isna().tolist() == [False, True, True]
    assert "No correlation fits 3-6 on 2008-01-11: correlations from 0 to 0.99 give" in result.about.warnings[0]
    assert "no base correlation at its attachment, 6%" in result.about.warnings[1]


def test_overlapping_base_tranches_each_have_a_correlation():
    tranches = [{"name": f"to {top}", "attachment": 0, "detachment": top} for top in (0.03, 0.07, 1)]
    deal = backtest.load_deal("cdx-tranches", {"terms.tranches": tranches})
    rows = price(deal, method="semi-analytic", as_of=DAY).summary.itertuples()
    found = price(deal, quotes=[{"date": DAY, "tranche": r.tranche, "running_bp": r.premium_bp} for r in rows]).summary
    assert found["base_correlation"][:2].tolist() == pytest.approx([0.25, 0.25], abs=1e-6)
    assert "every correlation gives" in found["problem"][2]


def test_as_of_leaves_out_later_quotes():
    quotes = quotes_at([0.2], 70) + quotes_at([0.4], 120, "2008-03-18")
    assert price("itraxx-s8", quotes=quotes, as_of="2008-02-01").summary["base_correlation"].round(6).tolist() == [0.2]
    with pytest.raises(InputError, match="no quote on or before 2007-01-01"):
        price("itraxx-s8", quotes=quotes, as_of="2007-01-01")


def test_several_dates_on_unchanging_spreads_bring_a_warning():
    quotes = [{"date": day, "tranche": "0-3", "upfront": 0.2, "running_bp": 500} for day in (DAY, "2008-02-11")]
    assert "no index spread" in price("cdx-tranches", quotes=quotes).about.warnings[0]
    with pytest.raises(InputError, match="0-3 on 2008-01-11 is given twice"):
        price("cdx-tranches", quotes=quotes[:1] * 2)


def test_the_twelve_itraxx_dates_reprice_their_quotes(reference):
    index = pd.read_csv(reference / "raw" / "itraxx_s8_index_spreads_2007_2008.csv", index_col=0, parse_dates=True)
    path = reference / "raw" / "itraxx_s8_tranche_quotes_2007_2008.csv"
    found = price("itraxx-s8", index[["CDSSpread"]].set_axis(["itraxx_s8 (bp)"], axis=1), quotes=path).summary
    skews = found.pivot(index="date", columns="detachment", values="base_correlation")
    assert skews.shape == (12, 5) and (skews.diff(axis=1).iloc[:, 1:] > 0).all(axis=None)
    for (date, skew), (_, quoted) in zip(skews.iterrows(), pd.read_csv(path).items(), strict=True):
        equity, *others = quotes_at(skew, index["CDSSpread"][date], f"{date:%Y-%m-%d}")
        again = [100 * equity["upfront"], *(one["running_bp"] for one in others)]
        assert again == pytest.approx(quoted.tolist(), rel=1e-5)


def test_a_fit_is_reported_and_repeated_without_its_file(tranchelab, tmp_path):
    path = tmp_path / "quotes.csv"
    path.write_text("date,index,0-3,3-6\n2008-01-11,65,26,250\n2008-03-18,130,48,9000\n")
    first = tranchelab("price", "itraxx-s8", "--quotes", path, "--json").json
    path.unlink()
    assert tranchelab("runs", "rerun", first["run"], "--json").json["summary"] == first["summary"]
    report = tranchelab("report", first["run"]).out
    assert "reprices 3 of 4 quotes" in report and "2008-03-18, 3-6: no correlation fits" in report
