import pandas as pd
import pytest

import backtest
from backtest import InputError

LOANS = pd.DataFrame({"Name": ["a", "b"], "Rating": "B", "Par": [40, 30], "Coupon": 0.06})
NOTES = LOANS.assign(Rating="AAA")


def pool(value):
    deal = backtest.load_deal("cdo-bb-pool", {"terms.pool": value})
    return deal.instrument.terms.pool, deal.readings[0]


def workbook(path, **sheets):
    with pd.ExcelWriter(path / "deal.xlsx") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    return path / "deal.xlsx"


def test_a_run_says_what_became_of_each_column_and_warns_of_those_that_could_matter():
    tape = LOANS.assign(Recovery=[0.3, None], Desk="x", Country="US", LiborCap=0.09, Status="paying", Factor=0.9)
    result = backtest.simulate(backtest.load_deal("cdo-bb-pool", {"terms.pool": tape}), paths=100)
    (note,) = (text for text in result.about.notes if text.startswith("terms.pool is"))
    assert "'Par' for par" in note
    assert "Passed over: 'Desk', 'Country'" in note
    assert "recovery is terms.recovery on line 3" in note
    assert [text.split("'")[1] for text in result.warnings[:4]] == ["Country", "LiborCap", "Status", "Factor"]


def test_a_deal_names_columns_with_their_units_or_says_that_there_is_none():
    tape = LOANS.rename(columns={"Par": "Held"}).assign(Margin=[3.5, 4])
    with pytest.raises(InputError, match=r"no column 'par'\. Name one of Held"):
        pool(tape)
    bonds, reading = pool({"file": tape, "columns": {"par": "held", "spread_bp": "Margin (%)", "coupon": ""}})
    assert [(bond.par, bond.spread_bp, bond.coupon) for bond in bonds] == [(40, 350, None), (30, 400, None)]
    assert reading.passed_over == ["Coupon"]


def test_a_workbooks_sheet_is_known_by_its_name_or_its_columns_and_is_never_guessed(tmp_path):
    bonds, reading = pool(workbook(tmp_path, Notes=NOTES, Collateral=LOANS))
    assert (bonds[0].rating, "Sheets passed over: 'Notes'" in reading.note) == ("B", True)
    assert pool(workbook(tmp_path, One=NOTES.drop(columns="Rating"), Two=LOANS))[0][0].rating == "B"
    with pytest.raises(InputError, match=r"'One', 'Two' could each be terms\.pool"):
        pool(path := workbook(tmp_path, One=NOTES, Two=LOANS))
    assert [pool({"file": path, "sheet": sheet})[0][0].rating for sheet in ("two", 1)] == ["B", "AAA"]


def test_no_row_of_figures_is_dropped_in_silence(tmp_path):
    (path := tmp_path / "pool.csv").write_text(
        f"{LOANS.to_csv(index=False)}\n{NOTES.to_csv(index=False)}Count,B,9,0.1\n"
    )
    bonds, reading = pool(path)
    assert [bond.rating for bond in bonds] == ["B", "B", "AAA", "AAA"]
    assert "below the table: 'Count, B, 9, 0.1'" in reading.warnings[0].text


@pytest.mark.parametrize(
    ("template", "key", "columns"),
    [
        ("cdo-equal-pool", "model.spreads", {"years": [1, 2], "BB (bp)": [120, 150]}),
        ("cdo-bb-pool", "model.risk_adjusted", {"from": ["A", "B"], "A": [90, 10], "B": [8, 80], "D": [2, 10]}),
        ("cdo-bb-pool", "rating.scale", {"rating": ["Aaa", "Baa"], "5y (%)": [0.1, 2]}),
        ("cdx-tranches", "terms.credits", {"name": ["x", "y"], "5y": [30, 40.5]}),
        ("cdx-tranches", "market.default_events", {"name": ["index"], "date": ["2008-09-15"]}),
        ("cdco-2005", "terms.commodities", {"name": ["oil"], "volatility": [0.3], "trigger": [0.5]}),
        ("cdx-tranches", "model.correlation", {"group": ["credit", "x"], "credit": [0.3, 0.1], "x": [0.1, 0.2]}),
    ],
)
def test_every_table_reads_alike_from_a_frame_a_path_and_the_long_form(tmp_path, template, key, columns):
    frame, (table, name) = pd.DataFrame(columns), key.split(".")
    frame.to_csv(path := tmp_path / "the DataFrame", index=False)
    deals = [backtest.load_deal(template, {key: value}) for value in (frame, path, {"file": str(path)})]
    first, *others = (deal.document[table][name] for deal in deals)
    assert others == [first, first]
    assert [(one.key, list(one.used)) for one in deals[0].readings] == [(key, [c.split(" (")[0] for c in columns])]
