"""Each threshold by which the reader judges a file, with a sample on each side of it."""

import datetime as dt

import pytest

from marketdata.errors import InputError
from marketdata.readers.columns.naming import tidy_name
from marketdata.readers.dialect import Dialect
from marketdata.readers.files.delimited import read_delimited
from marketdata.readers.files.separators import find_separator
from marketdata.readers.layout.date_column import find_date_column
from marketdata.readers.records import Column, Schema, read_records, read_table
from tests.marketdata.readers.test_reader_layouts import read, reading, workbook

NO_DATES = "no column of dates"


def day(number):
    return str(dt.date(2020, 1, 1) + dt.timedelta(number))


def dated(header, cells):
    """A row a day, under a header."""
    return "\n".join([header, *(f"{day(number)},{cell}" for number, cell in enumerate(cells))])


def names(text, **options):
    return list(read(text, **options))


def codes(text):
    return [warning.code for warning in reading(text).warnings]


def refusal(text, **options):
    with pytest.raises(InputError) as caught:
        reading(text, **options)
    return str(caught.value)


def date_column(text):
    return find_date_column(read_delimited(text.encode(), "f.csv", Dialect()), dated=True)[0]


@pytest.fixture
def table(tmp_path):
    def read_text(text):
        (tmp_path / "t.csv").write_text(text)
        return read_table(tmp_path / "t.csv")

    return read_text


class TestTheFile:
    def test_more_than_one_control_character_in_fifty_is_binary(self):
        text = "title\x01\x01\n" + dated("date,a", [1, 2]) + "\n"
        assert names(text.ljust(100)) == ["a"]
        assert "not a text file" in refusal(text.ljust(99))

    def test_lines_are_unwrapped_where_four_in_five_are_one_quoted_cell(self):
        def wrapped(count):
            lines = dated("date,a", range(9)).split("\n")
            return "\n".join([*(f'"{line}"' for line in lines[:count]), *lines[count:]])

        assert len(read(wrapped(8))["a"]) == 9
        assert "the header has 1" in refusal(wrapped(7))

    def test_a_mark_separates_only_if_it_splits_a_third_as_many_lines_as_any_other(self):
        assert find_separator(["1;2"] * 2 + ["a,b"] * 6) == ";"
        assert find_separator(["1;2"] * 2 + ["a,b"] * 7) == ","


class TestTheColumnOfDates:
    def test_under_a_heading_it_needs_more_than_one_date_to_fifty_numbers(self):
        assert date_column("date,a\n2020-01-01,1\n" + ",1\n" * 48) == 0
        assert date_column("date,a\n2020-01-01,1\n" + ",1\n" * 49) is None

    def test_with_no_such_heading_it_needs_more_than_one_date_to_ten_numbers(self):
        assert date_column("when,a\n2020-01-01,1\n" + ",1\n" * 8) == 0
        assert date_column("when,a\n2020-01-01,1\n" + ",1\n" * 9) is None

    def test_it_may_have_two_words_to_each_date(self):
        assert date_column("date,a\n2020-01-01,1\n" + "soon,1\n" * 2) == 0
        assert date_column("date,a\n2020-01-01,1\n" + "soon,1\n" * 3) is None

    def test_its_heading_is_within_the_first_200_rows(self):
        assert date_column("Note\n" * 199 + "a,b,date\n7,5,43832\n3,6,43833") == 2
        assert date_column("Note\n" * 200 + "a,b,date\n7,5,43832\n3,6,43833") is None

    def test_unheaded_numbers_are_dates_only_in_the_first_two_columns(self):
        assert names("n,x,a\n1,20200102,5\n2,20200103,6") == ["a"]
        assert NO_DATES in refusal("n,b,x,a\n1,7,20200102,5\n2,7,20200103,6")

    def test_unheaded_serials_are_dates_only_after_1928(self):
        assert read(",a\n10570,5\n10571,6") == {"a": {"1928-12-08": 5, "1928-12-09": 6}}
        assert NO_DATES in refusal(",a\n10569,5\n10571,6")

    def test_forty_letters_that_end_in_date_are_a_title_and_no_heading(self):
        assert names("x" * 34 + " date,a\n43832,5\n43833,6") == ["a"]
        assert NO_DATES in refusal("x" * 35 + " date,a\n43832,5\n43833,6")

    def test_a_plain_date_beats_a_time_stamp_if_it_is_on_half_of_the_rows(self):
        def text(count):
            return dated("timestamp,date,a", [f"{day(9 + row)},5" if row < count else "," for row in range(4)])

        assert "dated by column 'date'" in reading(text(2)).understood[0]
        assert "dated by column 'timestamp'" in reading(text(1)).understood[0]

    def test_firsts_of_months_settle_the_order_once_they_span_twenty_one_months(self):
        def text(count):
            return "date,a\n" + "\n".join(f"01/{month % 12 + 1:02}/{2020 + month // 12},5" for month in range(count))

        assert list(read(text(22))["a"])[1] == "2020-02-01"
        assert "ambiguous" in refusal(text(21))

    def test_a_two_digit_year_runs_from_1950_to_2049(self):
        assert list(read("date,a\n2 Jan 49,5")["a"]) == ["2049-01-02"]
        assert list(read("date,a\n2 Jan 50,5")["a"]) == ["1950-01-02"]

    def test_a_leading_year_is_no_rival_if_it_is_over_a_year_ahead(self, monkeypatch):
        def on(today):
            class Today(dt.date):
                @classmethod
                def today(cls):
                    return today

            monkeypatch.setattr("marketdata.readers.cells.dates.dt", type("dt", (), {"date": Today}))
            return "date,a\n25/01/10,5\n25/01/11,6"

        assert "ambiguous" in refusal(on(dt.date(2024, 1, 11)))
        assert list(read(on(dt.date(2024, 1, 10)))["a"]) == ["2010-01-25", "2011-01-25"]


class TestTheHeader:
    def test_one_dated_row_above_it_is_a_title_and_two_are_data(self):
        body = dated("date,a", range(5))
        assert len(read("2019-05-01,7\n" + body)["a"]) == 5
        assert "'a' in column 2 is not a number" in refusal("2019-05-01,7\n2019-05-02,7\n" + body)

    def test_three_records_above_it_are_a_summary_and_four_are_data(self, table):
        def text(count):
            return "deal,size,life\n" + "x,1,2\n" * count + "\nname,par,price\n" + "a,1,2\n" * 9

        assert table(text(3)).names == ["name", "par", "price"]
        assert table(text(4)).names == ["deal", "size", "life"]

    def test_it_has_three_quarters_of_the_widest_rows_cells(self, table):
        assert table("name,a,b,c,\n" + "x,1,2,3,4\n" * 3).names[:2] == ["name", "a"]
        assert table("name,a,b,,\n" + "x,1,2,3,4\n" * 3).names[:2] == ["x", "1"]

    def test_gaps_mean_nothing_where_four_rows_in_five_follow_one(self, table):
        rows = ["name,par,price", "a,1,2", "b,1,2", "c,1,2", "x,,"]
        assert table("\n\n".join(rows)).text(0) == ["a", "b", "c", "x"]
        assert table("\n\n".join(rows).replace("\n\n", "\n", 1)).text(0) == ["a", "b", "c"]

    def test_the_eight_rows_above_the_data_may_come_again(self):
        def text(count):
            return "Report,x\n" + "Note\n" * count + dated("date,a", [1, 2]) + "\nReport,x\n2020-02-01,3"

        assert len(read(text(6))["a"]) == 3
        assert "'x' in column 'a' is not a number" in refusal(text(7))

    def test_two_short_rows_were_cut_and_three_are_a_programs_habit(self):
        assert "line 3 has 2 cells" in refusal(dated("date,a,b", ["1,2", 1, 1]))
        assert names(dated("date,a,b", ["1,2", 1, 1, 1])) == ["a", "b"]

    def test_a_row_is_of_units_if_three_in_five_of_its_cells_are(self):
        def text(row):
            return dated(f"date,a,b,c,d,e\n,{row}", ["1,2,3,4,5"] * 2)

        assert names(text("%,%,%,oz,oz"))[-1] == "e (oz)"
        assert names(text("%,%,oz,oz,oz"))[-1] == "e"

    def test_a_row_names_the_columns_if_it_names_four_in_five(self):
        def text(row):
            return dated(f",a,b,c,d,e\ndate,{row}", ["1,2,3,4,5"] * 2)

        assert names(text("v,w,x,y,")) == ["v", "w", "x", "y", "e"]
        assert names(text("v,w,x,,")) == ["a", "b", "c", "d", "e"]

    def test_a_heading_of_over_32_letters_gives_way_to_a_brief_one(self):
        assert names(dated(",tin\ndate," + "x" * 32, [1, 2])) == ["x" * 32]
        assert names(dated(",tin\ndate," + "x" * 33, [1, 2])) == ["tin"]

    def test_a_brief_row_does_not_take_over_if_half_of_it_says_only_value(self):
        long = [letter * 40 for letter in "abcd"]

        def text(row):
            return dated(f",{row}\ndate,{','.join(long)}", ["1,2,3,4"] * 2)

        assert names(text("w,x,y,data")) == ["w", "x", "y", "data"]
        assert names(text("w,x,value,data")) == long

    def test_a_heading_of_over_sixty_letters_is_cut_at_its_first_comma(self):
        assert tidy_name("Tin, " + "x" * 55) == "tin_" + "x" * 55
        assert tidy_name("Tin, " + "x" * 56) == "tin"

    def test_a_capital_is_dropped_where_over_a_quarter_of_the_headings_have_spaces(self):
        assert names(dated("date,Tin,Lead,Crude oil", ["1,2,3"]))[0] == "Tin"
        assert names(dated("date,Tin,Crude oil", ["1,2"]))[0] == "tin"


class TestUnits:
    def test_a_unit_counts_in_the_first_four_notes(self):
        assert names("Note\n" * 3 + "Yields in percent\n" + dated("date,a", [1, 2])) == ["a (%)"]
        assert names("Note\n" * 4 + "Yields in percent\n" + dated("date,a", [1, 2])) == ["a"]

    def test_a_unit_counts_in_a_note_of_under_120_letters(self):
        assert names(" in percent\n".rjust(120, "x") + dated("date,a", [1, 2])) == ["a (%)"]
        assert names(" in percent\n".rjust(121, "x") + dated("date,a", [1, 2])) == ["a"]

    @pytest.mark.parametrize(
        ("text", "options", "account"),
        [
            (dated("date,a (bp),b", ["1,2"]), {}, "'bp' from the header, none for 'b'"),
            (dated("date,a,b", ["1%,2"]), {"unit": "bp"}, "'%' from the cells, 'bp' from --unit"),
            ("Units: percent\n" + dated("date,a", [1]), {}, "'%' from the notes"),
            (dated("date,unit,a", ["bp,1"]), {}, "'bp' from column 'unit'"),
            (dated("date,series,value", ["oas (bp),1"]), {}, "'bp' from column 'series'"),
            (dated("date,ccy,close", ["EUR,1"]), {}, "'EUR' from the column of currencies"),
        ],
    )
    def test_an_import_says_where_it_found_each_unit(self, text, options, account):
        assert reading(text, **options).understood[0].endswith(f"; units: {account}.")


class TestValuesAndLabels:
    def test_a_column_with_over_four_words_to_a_number_is_remarks(self):
        assert "'x' in column 'b' is not a number" in refusal(dated("date,a,b", ["1,2"] + ["1,x"] * 4))
        assert names(dated("date,a,b", ["1,2"] + ["1,x"] * 5)) == ["a"]

    def test_a_cell_of_over_sixty_letters_is_text(self):
        assert read(dated("date,a", [1, "2." + "0" * 58]))["a"][day(1)] == 2
        assert "is not a number" in refusal(dated("date,a", [1, "2." + "0" * 59]))

    def test_row_numbers_need_two_other_columns(self):
        assert names("n,date,a\n1,2020-01-01,5\n2,2020-01-02,5") == ["a"]
        assert names("n,date\n1,2020-01-01\n2,2020-01-02") == ["n"]

    def test_minus_999_is_a_true_value_if_another_falls_below_half_of_it(self):
        assert codes(dated("date,a", [-999, -499.5])) == ["missing_value_mark"]
        assert list(read(dated("date,a", [-999, -500]))["a"].values()) == [-999, -500]

    def test_text_is_a_label_if_it_tells_three_tenths_more_rows_apart(self):
        def text(repeats):
            return dated("date,desk,value", ["a,1"] * 10) + dated("", ["b,1"] * repeats)

        assert names(text(3)) == ["a", "b"]
        assert names(text(2)) == ["f"]

    def test_blocks_of_text_bring_a_warning_if_they_average_two_rows(self):
        assert codes(dated("date,desk,value", ["a,1", "a,1", "b,1", "b,1"])) == ["labels_left_out"]
        assert codes(dated("date,desk,value", ["a,1", "a,1", "b,1"])) == []

    def test_a_point_may_mark_thousands_beside_a_whole_number_of_three_digits_and_twenty_times_the_size(self):
        assert "ambiguous" in refusal(dated("date,a", [100, "4.999"]))
        assert names(dated("date,a", [100, "5.001"])) == names(dated("date,a", [99, "1.001"])) == ["a"]


class TestPricesInFractions:
    @pytest.mark.parametrize(("price", "outside"), [("40-00", "39-31"), ("1799-7", "1800-0")])
    def test_a_dash_marks_a_fraction_from_40_to_1800(self, price, outside):
        assert codes(dated("date,a,close", [f"1,{price}"] * 2)) == ["prices_in_fractions"]
        assert "prices_in_fractions" not in codes(dated("date,a,close", [f"1,{outside}"] * 2))

    def test_an_apostrophe_is_in_doubt_up_to_the_highest_price_of_a_bond(self):
        assert "thirty-seconds" in refusal(dated("date,close", ["250'000"]))
        assert read(dated("date,close", ["250'010"])) == {"f": {day(0): 250_010}}

    def test_among_more_than_twice_as_many_decimals_a_fraction_is_a_slip(self):
        assert codes(dated("date,close", ["110-16", 110, 110])) == ["prices_in_fractions"]
        assert "'110-16' in column 'close' is not a number" in refusal(dated("date,close", ["110-16", 110, 110, 110]))

    def test_the_heading_is_within_thirty_rows_of_the_first_fraction(self):
        assert codes(dated("date,a,close", ["1,"] * 29 + ["1,110-16"])) == ["prices_in_fractions"]
        assert "prices_in_fractions" not in codes(dated("date,a,close", ["1,"] * 30 + ["1,110-16"]))


class TestTablesOfRecords:
    @staticmethod
    def records(tmp_path, content, *columns):
        (tmp_path / "t").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_records(tmp_path / "t", Schema(columns), "key")

    def test_a_heading_that_is_nearly_a_key_is_taken_for_a_slip(self, tmp_path):
        with pytest.raises(InputError, match="if the column 'recovary' is the recovery"):  # 7 letters of 8 match
            self.records(tmp_path, "name,recovary\na,1", Column("recovery"))
        assert "coupon" not in self.records(tmp_path, "name,coupan\na,1", Column("coupon"))  # 5 of 6

    def test_a_footer_of_three_cells_may_be_a_record(self, tmp_path):
        body = "name,par,price\na,1,2\nb,1,2\n"
        assert [found.code for found in self.records(tmp_path, body + "Count,2,2").warnings] == ["figures_passed_over"]
        assert self.records(tmp_path, body + "Count,2,").warnings == []

    def test_a_sheet_with_under_three_numbers_is_a_cover(self, tmp_path):
        def sheet_read(last):
            book = workbook(Cover=[["a", "b"], [1, 2], ["x", last]], Data=[["a", "b"], [1, 2], [3, 4]])
            return self.records(tmp_path, book).table.grid.sheet

        assert (sheet_read("y"), sheet_read(3)) == ("Data", "Cover")
