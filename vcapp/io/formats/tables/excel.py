"""Workbooks. A sheet is respelled as delimited text, so titles and comments are found alike."""

import csv
import io
import re
import zipfile
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from typing import Any

from vcapp.errors import InputError
from vcapp.io.files.compression import zip_members
from vcapp.io.files.limits import check_growth, check_shape
from vcapp.io.files.support import Hints, parsing, require
from vcapp.io.formats.tables.delimited import read_delimited
from vcapp.trace import Table


def read_excel(data: bytes, hints: Hints) -> Table:
    """The columns of the named sheet, or else of the one with the most rows."""
    calamine = require("python_calamine", "excel")
    with parsing("a workbook"):
        _check_size(data)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        if hints.sheet is not None and hints.sheet not in names:
            raise InputError(f"there is no sheet {hints.sheet!r}: choose from {names}")
        sheets = map(book.get_sheet_by_name, [hints.sheet] if hints.sheet else names)
        sheet = max(sheets, key=lambda each: each.height)
        rows = sheet.to_python()
    text = io.StringIO()
    text.write("\n" * (sheet.start or (0, 0))[0])  # so that a line's number is its row's
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_spell, r) for r in rows)
    content = text.getvalue().encode()
    decimal = hints.decimal or (None if re.search(rb"\d,\d", content) else ".")
    table = read_delimited(content, Hints(decimal, "\t" if sheet.width > 1 else None))
    if len(names) == 1 or hints.sheet:
        return table
    note = (
        f"Read {sheet.name!r}, the longest of {len(names)} sheets; sheet= (--sheet) names another."
    )
    return replace(table, notes=(note, *table.notes))


def _check_size(data: bytes) -> None:
    """The reader holds each part unpacked, and every cell of a sheet's rectangle."""
    if not zip_members(data):
        return
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_growth(sum(member.file_size for member in archive.infolist()), len(data))
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            content = archive.read(name)
            last = re.match(rb'<row r="(\d+)"', content[max(content.rfind(b"<row "), 0) :])
            # Cells that are only formatted end in "/>", and do not count.
            letters = set(re.findall(rb'<c r="([A-Z]{2,3})\d[^>/]*>', content))
            if letters and last:
                check_shape(int(last[1]), max(map(_column_number, letters)), len(data))


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _spell(cell: Any) -> Any:
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) < 2**63 else cell
    if isinstance(cell, str):
        return " ".join(cell.splitlines())
    if isinstance(cell, datetime):
        return cell.isoformat(" ")
    if isinstance(cell, date):
        return f"{cell} 00:00:00"
    if isinstance(cell, time):
        return cell.isoformat()
    return cell.total_seconds() if isinstance(cell, timedelta) else cell
