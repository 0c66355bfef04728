import pytest
from arch.data import default, frenchdata, wti

from marketdata.dates.days import iso
from marketdata.sample import sample_series


def test_the_sample_series_are_made_from_what_archs_own_loaders_give():
    spread, rate, _, oil, *_ = sample_series()
    yields, prices = default.load(), wti.load()["DCOILWTICO"].dropna()
    assert spread.values == pytest.approx(75 * (yields["BAA"] - yields["AAA"]).to_numpy())
    assert rate.values == pytest.approx(12 * frenchdata.load()["RF"].to_numpy())
    assert (iso(spread.days[0]), iso(rate.days[0])) == ("1919-01-31", "1926-07-31")
    assert oil.values.tolist() == prices.tolist()
    assert [iso(day) for day in oil.days] == prices.index.strftime("%Y-%m-%d").tolist()
