"""The cells of one sheet of an .xlsx, .xls or .ods workbook."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

from calib import limits
from calib.errors import InputError, listing, problem, suggestion
from calib.tables.files import ZIP_MARK, File
from calib.text import fold

MARKS = (ZIP_MARK, b"\xd0\xcf\x11\xe0")
_CHUNK_BYTES = 1 << 23
_FAR_CELL = re.compile(rb' r="(?:[A-Z]{2}|[A-Z](?:[2-9]\d{6}|\d{8}))[^>]*(?<!/)>')
_CELL = re.compile(rb' r="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_ERROR = re.compile(rb' r="([A-Z]+)(\d+)"[^>]* t="e"[^>]*(?<!/)>.*?v>(#[^<]+)<')
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[ />])([^>]*)>")


class Sheet(NamedTuple):
    name: str
    origin: str
    rows: Iterator[list[Any]]
    """From the first, empty ones too."""
    notices: tuple[str, ...]
    counts_from_1904: bool


def read_sheet(file: File, wanted: str | None) -> Sheet:
    try:
        return _sheet(file, wanted)
    except InputError:
        raise
    except Exception as error:  # the zip, XML and workbook readers each have their own
        cause = f"it is not a readable workbook ({error})"
        raise problem(file.origin, cause, "Save it again as .xlsx, with no password.") from None


def _sheet(file: File, wanted: str | None) -> Sheet:
    """calamine holds a sheet as one rectangle, and a stray cell far out would exhaust memory, so sizes come first."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    archive = zipfile.ZipFile(io.BytesIO(file.content)) if file.content.startswith(ZIP_MARK) else None
    is_ods = archive is not None and "content.xml" in archive.namelist()
    if archive and is_ods:
        _check_ods(archive.read("content.xml"), file.origin)
    book = CalamineWorkbook.from_filelike(io.BytesIO(file.content))
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    shown = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
    names = {fold(each.name): each.name for each in sheets}
    if wanted is not None and fold(wanted) not in names:
        raise problem(file.origin, f"there is no sheet '{wanted}'", suggestion(wanted, names.values()))
    name = shown[0] if wanted is None else names[fold(wanted)]
    origin, errors, from_1904 = file.origin + f", sheet '{name}'" * (len(shown) > 1), {}, False
    if archive and not is_ods:
        part, from_1904 = _locate(archive, name)
        errors = _checked_xlsx(archive, part, origin)
    elif not archive:
        from_1904 = b"\x22\x00\x02\x00\x01\x00" in file.content[:16_384]  # the record Date1904
    notice = f"the first of its sheets ({listing(shown)}) was read. `sheet` names another."
    rows = _rows(book.get_sheet_by_name(name), errors)
    return Sheet(name, origin, rows, (notice,) * (wanted is None and len(shown) > 1), from_1904)


def _rows(sheet: Any, errors: dict[int, dict[int, str]]) -> Iterator[list[Any]]:
    """calamine leaves #REF! and the like empty, which would pass for a missing value."""
    for at, row in enumerate(sheet.iter_rows() if sheet.start else ()):
        for column, error in errors.get(at, {}).items() if errors else ():
            if 0 <= column - sheet.start[1] < len(row):
                row[column - sheet.start[1]] = error
        yield row


def _locate(archive: zipfile.ZipFile, name: str) -> tuple[str, bool]:
    """The sheet's place in the archive, and whether the workbook's days count from 1904."""
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    entry = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == name)
    link = next(value for key, value in entry.attrib.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    from_1904 = any(each.get("date1904") in ("1", "true") for each in book.iterfind("{*}workbookPr"))
    return posixpath.normpath(posixpath.join("xl", target)).lstrip("/"), from_1904


def _whole_rows(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    rest = b""
    with archive.open(part) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            head, _, rest = (rest + chunk).rpartition(b"c>")
            yield head
    yield rest


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**at for at, letter in enumerate(reversed(letters)))


def _checked_xlsx(archive: zipfile.ZipFile, part: str, origin: str) -> dict[int, dict[int, str]]:
    """Its errors, by row and column from 0."""
    errors: dict[int, dict[int, str]] = {}
    is_wide = False
    for chunk in _whole_rows(archive, part):
        is_wide = is_wide or bool(_FAR_CELL.search(chunk))
        for letters, row, error in _ERROR.findall(chunk) if b' t="e"' in chunk else ():
            errors.setdefault(int(row) - 1, {})[_column(letters) - 1] = error.decode()
    width = 0
    for chunk in _whole_rows(archive, part) if is_wide else ():
        if found := _CELL.findall(chunk):
            width = max(width, *map(_column, {letters for letters, _ in found}))
            limits.check_shape(origin, int(found[-1][1]) - 1, width)
    return errors


def _check_ods(content: bytes, origin: str) -> None:
    """Here one tag may stand for a million rows."""
    row = column = width = 0
    for tag in _ODS_TAG.finditer(content):
        repeats = re.search(rb'-repeated="(\d+)"', tag[2]) if b"-repeated" in tag[2] else None
        times = int(repeats[1]) if repeats else 1
        if tag[1] == b"table":
            row = width = 0
        elif tag[1] == b"table-row":
            row, column = row + times, 0
        else:
            column += times
            if b"value-type" in tag[2]:
                limits.check_shape(origin, row - 1, width := max(width, column))
