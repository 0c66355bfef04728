import pandas as pd
import pytest

import backtest
from instruments.cdco.quotes import read_quotes
from marketdata.errors import InputError

TRANCHES = backtest.load_deal("itraxx-s8").instrument.terms.tranches


@pytest.fixture
def write(tmp_path):
    def to_file(text, encoding="utf-8"):
        (tmp_path / "file.csv").write_text(text, encoding=encoding)
        return tmp_path / "file.csv"

    return to_file


def credits_in(path):
    return backtest.load_deal("cdx-tranches", {"terms.credits": str(path)}).instrument.pool.credits


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("name,3y,5y,recovery\nNA,12.5,30,0.4\nNestlé,150,210.5,0.25\n", "utf-8"),
        ("Ticker;5Y;3Y;Recovery (%)\nNA;30;12,5;40\nNestlé;210,5;150;25\n", "cp1252"),
        ("Names at close\n\nIssuer\t36m\t5 yr\tRecovery\nNA\t12.5\t30\t40%\nNestlé\t150\t210.5\t25%\n", "utf-16"),
        (
            "Ticker,Issuer,Country,Spread3y,Spread5y,Recovery\nNA,Bank,CA,0.125%,0.30%,\nNestlé,Food,CH,1.5%,2.105%,0.25\n",
            "utf-8-sig",
        ),
    ],
    ids=["plain", "continental", "titled", "vendor"],
)
def test_a_file_of_names_reads_the_same_however_it_was_saved(write, text, encoding):
    assert [(one.name, one.spread_bp, one.recovery) for one in credits_in(write(text, encoding))] == [
        ("NA", {"3y": 12.5, "5y": 30}, 0.4),
        ("Nestlé", {"3y": 150, "5y": 210.5}, 0.25),
    ]


def test_names_come_from_a_workbook_beside_the_deal_and_stay_in_it(tmp_path):
    pd.DataFrame({"Name": ["A", "B"], "Hazard": [0.01, 0.02], "Weight": [3, 1]}).to_excel(
        tmp_path / "n.xlsx", index=False
    )
    (tmp_path / "deal.toml").write_text('kind = "cdco"\n[terms]\ncredits = "n.xlsx"\n[market]\ncurve = 0.03\n')
    document = backtest.load_deal(tmp_path / "deal.toml").document
    (tmp_path / "n.xlsx").unlink()
    assert backtest.load_deal(document).instrument.pool.losses == pytest.approx([0.45, 0.15])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,5y,recovry\nA,30,0.4\n", "if the column 'recovry' is the recovery"),
        ("name,5y,grup\nA,30,banks\n", "if the column 'grup' is the group"),
        ("name,5y,lgd\nA,30,0.6\n", "in place of 'lgd'"),
        ("name,5y,default date\nA,30,2008-09-15\n", "belongs in market.default_events"),
        ("country,5y\nUS,30\n", "no column 'name'"),
        ("name,5y,recovery\nA,30,0.4\nB,30,40\n", "line 3: recovery: should be less than 1"),
        ("name,5y\nA,30\nB,3o\nC,20\n", "line 3: '3o'"),
        ("name,5y\nA,30\nB,-5\n", "line 3: spread_bp.5y: should be greater"),
        ("name,5y\nA,0.003\nB,0.012\n", "too small to be basis points"),
        ("date,name,5y\n2014-10-16,A,30\n2014-10-17,A,31\n", "several dates for 'A'"),
        ("name,5y,spread\nA,30,40\n", "one spread or a curve"),
        ("name,5y,5 years\nA,30,40\n", "both give 5y"),
        ("name,5y\nA,30\na,40\n", "two names are called 'a'"),
        ("name,5y,recovery\nA,30,0.4\nB,,0.4\n", "'B' needs a hazard, a spread_bp or a series"),
    ],
)
def test_a_bad_file_of_names_is_refused_with_the_place(write, text, message):
    with pytest.raises(InputError, match=message):
        credits_in(write(text))


def test_a_broken_formula_does_not_become_the_default_recovery(write):
    with pytest.raises(InputError, match="line 3: '#REF!' in column 'recovery' is a spreadsheet's error"):
        credits_in(write("name,5y,recovery\nA,30,0.25\nB,40,#REF!\n"))


def test_a_column_of_remarks_beside_quotes_is_passed_over(write):
    (row,), _ = read_quotes(write("date,3-6 (bp),Remarks\n2008-01-11,250,checked\n"), TRANCHES)
    assert (row["tranche"], row["running_bp"]) == ("3-6", 250)


def test_defaults_come_from_a_file(write):
    path = write("Entity,Default date,Recovery\nindex,15/09/2008,8.625%\nindex,08/10/2008,\n")
    events = backtest.load_deal("cdx-tranches", {"market.default_events": str(path)}).instrument.names.defaults
    assert [(str(one.date), one.recovery) for one in events] == [("2008-09-15", 0.08625), ("2008-10-08", None)]


@pytest.mark.parametrize(
    "text",
    [
        "date,index,0-3,3-6\n2008-01-11,65,26.5,250\n2008-02-04,80,31,\n",
        "Trade date;3-6% (bp);0%-3%;Index (%)\n04 Feb 2008;;31;0,8\n11 Jan 2008;250;26,5;0,65\n",
        "tranche,2008-01-11,2008-02-04\nindex,65,80\n0-3 (fraction),0.265,0.31\n3-6,250,\n",
    ],
    ids=["a row a date", "continental", "a column a date"],
)
def test_quotes_read_the_same_either_way_round(write, text):
    found = sorted(tuple(row.values()) for row in read_quotes(write(text), TRANCHES)[0])
    assert found == [
        ("2008-01-11", 65, "0-3", 0.265, 500),
        ("2008-01-11", 65, "3-6", 0, 250),
        ("2008-02-04", 80, "0-3", 0.31, 500),
    ]


def test_unlabelled_rows_of_quotes_are_the_deals_tranches_in_order(write):
    found, _ = read_quotes(write("20080111,20080204\n26.5,31\n250,300\n"), TRANCHES)
    assert [(row["tranche"], row["upfront"], row["running_bp"]) for row in found[2:]] == [
        ("0-3", 0.31, 500),
        ("3-6", 0, 300),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,0-3,3-7\n2008-01-11,26,250\n", "'3-7' is neither a tranche"),
        ("date,0-3\n2008-01-11,26\n2008-01-11,27\n", "2008-01-11 is given twice"),
        ("date,0-3\n2008-01-11,0.26\n", "too small to be in %"),
        ("date,3-6 (%)\n2008-01-11,2.5\n", "give that tranche its coupon_bp"),
        ("tranche,bid,ask\n0-3,26,27\n", "needs a 'date' column"),
    ],
)
def test_a_bad_file_of_quotes_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_quotes(write(text), TRANCHES)


def test_a_matrixs_labels_may_be_in_any_column_beside_remarks(write):
    path = write("Remarks,commodity,group,credit\nok,0.05,credit,0.25\nnew,0.35,commodity,0.05\n")
    deal = backtest.load_deal("cdco-2005", {"model.correlation": str(path), "model.cross_correlation": None})
    assert deal.document["model"]["correlation"]["rows"] == [[0.25, 0.05], [0.05, 0.35]]


def test_words_under_a_tranches_points_are_not_taken_for_remarks(write):
    tranches = backtest.load_deal("cdco-2005").instrument.terms.tranches
    with pytest.raises(InputError, match="'tbc' in column '3-7' is not a number"):
        read_quotes(write("date,0-3,3-7\n2008-01-11,26,tbc\n2008-02-11,31,tbc\n"), tranches)


def test_a_groups_name_may_start_with_a_hash(write):
    assert [one.group for one in credits_in(write("name,group,5y\nA,#1,30\nB,#2,40\n"))] == ["#1", "#2"]


def test_a_vendors_composites_give_each_name_its_senior_curve_in_the_usual_currency(write):
    path = write(
        "Date,Ticker,Tier,Ccy,DocClause,Spread5y,Recovery,Depth5y,ImpliedRating\n"
        "02-MAR-15,AX,SUBLT2,USD,XR14,2.0%,20%,3,BB\n02-MAR-15,AX,SNRFOR,USD,XR14,1.1%,40%,4,A\n"
        "02-MAR-15,BX,SNRFOR,JPY,XR14,0.5%,35%,2,A\n02-MAR-15,BX,SNRFOR,USD,XR14,0.6%,40%,5,A\n"
    )
    deal = backtest.load_deal("cdx-tranches", {"terms.credits": path})
    assert [(one.name, one.spread_bp) for one in deal.instrument.pool.credits] == [
        ("AX", {"5y": 110}),
        ("BX", {"5y": 60}),
    ]
    (reading,) = deal.readings
    assert reading.passed_over == ["Date", "Depth5y", "ImpliedRating"]
    tier, currency, rating = reading.warnings
    assert "'AX SUBLT2'" in tier.text
    assert "'BX JPY'" in currency.text
    assert "'ImpliedRating' is not used" in rating.text


def test_real_lists_of_constituents_load_as_they_are(reference):
    for name in ("cdx_ig45_constituents_2025-10.csv", "cdx_ig_s7_constituent_spreads.csv"):
        frame = pd.read_csv(path := reference / "raw" / name).rename(columns={"5 Yr": "5Y"})
        assert [one.spread_bp["5y"] for one in credits_in(path)] == frame["5Y"].tolist()


def test_quotes_come_from_a_frame_with_a_row_a_date_or_a_row_a_quote():
    wide = pd.DataFrame(
        {"0-3": [26.5], "3-6": [250], "Desk": ["London"]}, pd.DatetimeIndex(["2008-01-11"], name="date")
    )
    long = pd.DataFrame({"tranche": ["0-3", "3-6"], "upfront": [0.265, None], "running_bp": [None, 250]})
    for frame in (wide, long.assign(date="2008-01-11", Desk="London")):
        rows, reading = read_quotes(frame, TRANCHES)
        assert [(row["upfront"], row["running_bp"]) for row in rows] == [(0.265, 500), (0, 250)]
        assert reading.passed_over == ["Desk"]
