"""One value a line, with or without their count on the first line, as G-FIT takes them."""

from dataclasses import replace

import numpy as np

from vcapp._warnings import warn
from vcapp.errors import InputError, TraceWarning
from vcapp.io.files.streams import Content
from vcapp.io.files.support import Hints
from vcapp.io.formats.tables.delimited import read_delimited
from vcapp.trace import Table
from vcapp.trace.chunked.schema import select
from vcapp.trace.parsing.columns import ENOUGH_ROWS

_WAY_OUT = "if it is a value, use format='csv' (--format)"


def read_text(data: Content, hints: Hints) -> Table:
    """Delimited text, less a first number that counts the values below it."""
    table = read_delimited(data, hints)
    if list(table.columns) != ["x0"] or len(table) < 3:
        return table
    column = table.columns["x0"]
    try:
        first = float(column.iloc[0])
        if first == len(table) - 1:
            return _without_count(table, f"Took {table.locate(0)} for the count; {_WAY_OUT}.")
        if not first.is_integer() or len(table) <= ENOUGH_ROWS:
            return table
        rest = column.iloc[1:].astype(np.float64)
    except (TypeError, ValueError):
        return table
    if first < max(10 * rest.max(), ENOUGH_ROWS) or (rest.iloc[:1000] % 1 == 0).mean() > 0.5:
        return table
    note = (
        f"Took {first:.0f} on {table.locate(0)} for a count, though {len(rest):,} values follow, "
        f"so the file may be incomplete; {_WAY_OUT}."
    )
    warn(note, TraceWarning)
    return _without_count(table, note)


def read_counted(data: bytes, hints: Hints) -> Table:
    """Values under their count, which must be right."""
    table = read_delimited(data, hints)
    first = next(iter(table.columns.values())).iloc[0]
    if len(table.columns) != 1 or str(first).removesuffix(".0") != str(len(table) - 1):
        raise InputError(
            f"{table.locate(0)} must have only the count of the values below it, "
            f"{len(table) - 1}, not {first}"
        )
    return _without_count(table, f"Took {table.locate(0)} for the count.")


def _without_count(table: Table, note: str) -> Table:
    return replace(select(table, np.arange(1, len(table))), notes=(*table.notes, note))
