import zipfile
from datetime import UTC, datetime

import openpyxl
import pytest

from buswarden.errors import InputError
from buswarden.recordings.workbook import LARGEST_OTHER_PART


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for title, amps in (("Monday", 1.234), ("Tuesday", "2,5")):
        sheet = book.create_sheet(title)
        for row in (["Fan test"], [], [None, "Time", "amps", "BOX.S1.STATE"]):
            sheet.append(row)
        sheet.append([None, datetime(2024, 3, 14, 12, 0, 0, 500_000), amps, True, "a remark"])
    book.save(tmp_path / "run.xlsx")
    return tmp_path / "run.xlsx"


def test_the_first_sheet_with_a_table_is_read_and_the_others_are_named(read, workbook):
    frames, notes = read(workbook)
    noon = datetime(2024, 3, 14, 12, tzinfo=UTC).timestamp()
    assert frames == [(noon + 0.5, {"amps": 1.234, "BOX.S1.STATE": 1})]
    assert 'only sheet "Monday" was read; --sheet chooses from "Sheet", "Tuesday"' in notes


@pytest.mark.parametrize("sheet", ["Tuesday", "tuesday ", "3"])
def test_a_sheet_is_chosen_by_name_or_number(read, workbook, sheet):
    assert read(workbook, sheet=sheet)[0][0][1]["amps"] == 2.5


def test_an_unknown_sheet_lists_those_there_are(read, workbook):
    with pytest.raises(InputError, match='no sheet "Friday"; it has "Sheet", "Monday", "Tuesday"'):
        read(workbook, sheet="Friday")


def test_a_workbook_that_unpacks_to_too_much_is_refused(read, workbook):
    with zipfile.ZipFile(workbook, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/padding.xml", bytes(LARGEST_OTHER_PART + 1))
    with pytest.raises(InputError, match="limit of 64 MiB"):
        read(workbook)
