import datetime as dt

import openpyxl
import pytest
import xlwt

from tests.tables.advice import cases, falling, refusal, table

ROWS = table(falling(0, 12))


def test_xls_and_ods_read_like_a_data_frame(tmp_path):
    ROWS.to_excel(tmp_path / "t.ods", index=False, startrow=2)
    book = xlwt.Workbook()
    sheet = book.add_sheet("counts")
    for at, (date, count) in enumerate([ROWS.columns, *ROWS.itertuples(index=False)]):
        sheet.write(at, 1, date, xlwt.easyxf(num_format_str="DD/MM/YYYY"))
        sheet.write(at, 2, count)
    book.save(tmp_path / "t.xls")
    for name in ("t.ods", "t.xls"):
        assert cases(tmp_path / name)[0].equals(cases(ROWS)[0])


@pytest.fixture
def sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active["B3"], book.active["C3"] = ROWS.columns
    for at, count in enumerate(ROWS["count"]):
        book.active[f"B{at + 4}"], book.active[f"C{at + 4}"] = dt.date(2022, 1, 3 + at), count

    def saved(**cells):
        for place, value in cells.items():
            book.active[place] = value
        book.active["XFD9"].number_format = "0.0"
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return saved


def test_a_broken_formula_is_no_missing_value(sheet):
    assert len(cases(sheet(C6="#N/A"))[0]) == 11
    assert "row 7 (2022-01-06), column 'count': '#REF!' is not a number" in refusal(cases, sheet(C7="#REF!"))


def test_a_stray_cell_far_out_is_refused_before_memory_is_taken(sheet):
    assert "more than 50,000,000 cells" in refusal(cases, sheet(ALL1000000="x"))
