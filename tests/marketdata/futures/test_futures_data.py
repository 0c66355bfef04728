import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import price
from tests.invented_futures import DAYS, by_rank, deal, noisy, rates, rolling_spread, strip

DAY = "2011-03-01"


def navs(data, **keys):
    return backtest.run(rolling_spread(maturity="2m", **keys), data, issue="2011-01-03").nav["nav"].tolist()


def priced(data, **keys):
    return price(deal("calendar-spread", near="2011K", far="2011M", **keys), data, as_of=DAY)


@pytest.fixture(scope="module")
def expected():
    return navs(noisy())


def long_file(folder, prices):
    prices.rename_axis(columns="contract").stack().dropna().rename("settle").to_csv(folder / "long.csv")


def wide_file(folder, prices):
    prices.rename(columns=lambda code: code[:3] + code[5:]).to_csv(folder / "wide.csv")


def wide_file_with_no_root(folder, prices):
    prices.rename(columns=lambda code: code[3:] + code[2]).to_csv(folder / "wide.csv")


def one_file_a_contract(folder, prices):
    for code, own in list(prices.items())[:5]:
        pd.DataFrame({"Open": own + 1, "Last": own * 1.1, "Settle": own}).dropna().to_csv(folder / f"{code}.csv")


def file_by_rank(folder, prices):
    by_rank(prices).to_csv(folder / "nearby.csv")


@pytest.mark.parametrize("write", [long_file, wide_file, wide_file_with_no_root, one_file_a_contract, file_by_rank])
def test_every_layout_of_file_gives_the_same_back_test(tmp_path, expected, write):
    write(tmp_path, noisy())
    assert navs(list(tmp_path.iterdir())) == expected


@pytest.mark.parametrize("name", ["RCLC{}", "CLc{}", "wti_{}", "cl0{}_settle"])
def test_series_by_rank_are_found_by_name_with_a_warning(name):
    result = priced(by_rank(noisy(), name))
    assert result.legs["price"].tolist() == noisy().loc[DAY, ["CLK2011", "CLM2011"]].tolist()
    assert "taken to be wti by nearby rank" in result.warnings[0]


@pytest.mark.parametrize("nearby", ["oil", ["oil1", "oil2", "oil3"]])
def test_named_ranks_come_before_any_contracts(expected, nearby):
    assert navs([by_rank(noisy(), "oil{}"), noisy(1)], market__nearby=nearby) == expected


def test_contracts_come_before_ranks_that_the_deal_does_not_name(expected):
    assert navs([noisy(), by_rank(noisy(1))]) == expected


def test_ranks_are_pointed_out_for_dates_that_the_contracts_do_not_reach():
    with pytest.raises(backtest.InputError, match=r"starts on 2011-02-01.*set market.nearby=CL\."):
        navs([noisy()["2011-02-01":], by_rank(noisy())])


def test_contracts_under_another_prefix_are_pointed_out_and_can_be_named(expected):
    data = noisy().add_prefix("cme_")
    with pytest.raises(backtest.InputError, match="contracts that start with CME_CL"):
        navs(data)
    assert navs(data, market__contracts="cme_cl") == expected


def test_a_settlement_comes_before_a_close_and_a_difference_is_reported():
    result = priced([noisy(), (noisy()[["CLK2011"]] + 1).add_suffix("_close")])
    assert result.legs["price"][0] == noisy().loc[DAY, "CLK2011"]
    assert "'CLK2011' and 'CLK2011_close' give different prices" in result.warnings[0]


def test_prices_padded_beyond_expiry_are_left_out_with_a_warning(expected):
    result = backtest.run(rolling_spread(maturity="2m"), noisy().ffill(), issue="2011-01-03")
    assert result.nav["nav"].tolist() == expected
    assert "after 2011-01-20, the last trading day of CLG2011" in result.warnings[0]


def test_a_contract_padded_with_zeros_has_one_warning_and_is_off_the_curve():
    data = noisy().assign(CLH2012=0.0)
    warnings = backtest.run(rolling_spread(), data, issue="2011-01-03").warnings
    (warning,) = (text for text in warnings if "settled at" in text)
    assert "CLH2012 settled at 0 on 2011-01-03" in warning
    assert priced(data).curve["contract"].iloc[-1] == "CLG2012"


def test_a_spot_quote_replaces_the_implied_spot():
    spot = pd.Series(81.0, DAYS, name="cash")
    assert priced(strip()).summary["spot"][0] == pytest.approx(80)
    first = priced([strip(), spot], market__spot="cash").curve.iloc[0]
    assert first["convenience_yield"] == pytest.approx(0.05 + np.log(81 / 80) / first["years"])


def test_a_negative_spot_gives_way_to_the_implied_one():
    result = priced([strip(), pd.Series(-3.0, DAYS, name="cash")], market__spot="cash")
    assert result.summary["spot"][0] == pytest.approx(80)
    assert "The spot price is -3 on 2011-03-01" in result.warnings[0]


def test_with_no_curve_named_the_currencys_is_used_or_else_zero_with_a_warning():
    found, missing = (priced(data, market__curve=None) for data in ([strip(), rates()], strip()))
    assert found.curve.equals(priced([strip(), rates()], market__curve="usd").curve)
    assert not found.warnings
    assert missing.curve["convenience_yield"].to_numpy() == pytest.approx(0.03)
    assert "rates are taken as zero" in missing.warnings[0]


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        (rates(), {}, "no wti prices"),
        (strip(), {"market__nearby": "oil"}, "no series 'oil1'"),
        (strip(), {"market__curve": "usd"}, "no series such as 'usd_3m'"),
        (strip().add_suffix(" (EUR/bbl)"), {}, "is in EUR/bbl, but wti is quoted in USD/bbl"),
        ([strip(), pd.Series(8000.0, DAYS, name="cash")], {"market__spot": "cash"}, "Both must be in USD/bbl"),
        (strip().drop(columns="CLM2011"), {}, "CLM2011 has no price on 2011-03-01"),
        (strip().drop(DAYS[20:60]), {}, "no price on 2011-03-01, nor in the 14 days before"),
    ],
)
def test_missing_or_wrong_data_is_refused_by_name(data, keys, message):
    with pytest.raises(backtest.InputError, match=message):
        priced(data, **keys)
