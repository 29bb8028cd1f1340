"""Reading a trace with its reuse: the arguments ``prefixes`` and ``keys`` of ``read_trace``."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from vcapp._display.wording import listed
from vcapp._warnings import warn
from vcapp.errors import InputError, TraceWarning
from vcapp.io.files.support import Hints
from vcapp.io.formats.logs.llm_requests import HASH_IDS, block_size_of, read_hash_ids
from vcapp.reuse.keys import Keys, extended, keyed_trace
from vcapp.reuse.stack import prefix_numbers, sharing_of
from vcapp.reuse.variables import BLOCK_SIZE, PREFIX_VARIABLES, has_prefixes, prefix_variables
from vcapp.trace import Table, table_to_trace
from vcapp.trace.parsing.selection import Columns

Prefixes = bool | Literal["auto"]


def trace_with_reuse(
    table: Table,
    contents: Iterable[bytes],
    hints: Hints,
    prefixes: Prefixes,
    keys: Keys,
    columns: Columns,
    *reading: Any,
) -> xr.Dataset:
    """As `table_to_trace`, with the variables of the prefixes and the keys."""
    if prefixes is True and HASH_IDS not in table.columns and not has_prefixes(table.columns):
        raise InputError(
            f"prefixes=True (--prefixes) needs a column {HASH_IDS!r}, as in Mooncake's traces, but "
            f"there are only {list(table.columns)}: for a column of single keys, use keys= (--keys)"
        )
    columns = [columns] if isinstance(columns, str) and prefixes is True else columns
    if prefixes == "auto" and columns is not None:
        prefixes = "auto" if HASH_IDS in columns and not isinstance(columns, str) else False
    if not prefixes or HASH_IDS not in table.columns:
        if keys:
            return keyed_trace(table, keys, columns, *reading)[0]
        return table_to_trace(table, columns, *reading)
    try:
        lists = read_hash_ids(contents, hints, len(table))
    except InputError as error:
        if prefixes is True:
            raise
        table = replace(table, doubts=(*table.doubts, f"Shared prefixes were left out: {error}."))
        return trace_with_reuse(table, contents, hints, False, keys, columns, *reading)
    if columns is not None:
        columns = [name for name in columns if name not in (HASH_IDS, *PREFIX_VARIABLES)]
    others = {name: column for name, column in table.columns.items() if name != HASH_IDS}
    trace, rows = keyed_trace(replace(table, columns=others), keys, columns, *reading)
    return _with_prefixes(trace, lists.take(rows), table, rows)


def _with_prefixes(trace: xr.Dataset, lists: Any, table: Table, rows: np.ndarray) -> xr.Dataset:
    ids = lists.flatten().to_numpy(zero_copy_only=False)
    lengths = lists.value_lengths().fill_null(0).to_numpy().astype(np.int64)
    sharing = sharing_of(prefix_numbers(ids, lengths), lengths)
    if not sharing.shared.any():
        return extended(trace, {}, f"Left out {HASH_IDS!r}: no two requests share a prefix.")
    size = block_size_of(table, rows, lengths)
    variables = prefix_variables(sharing, size or BLOCK_SIZE)
    note = (
        f"Column {HASH_IDS!r} became {listed(variables)}: "
        f"{sharing.shared.sum() / len(ids):.1%} of the blocks are in a shared prefix."
    )
    if size is None:
        doubt = (
            f"No block size fits both the number of {HASH_IDS} and the prompts' lengths, so "
            f"{BLOCK_SIZE} tokens were assumed, and a sample's hit ratios may be off."
        )
        warn(doubt, TraceWarning)
        note += f"\n{doubt}"
    elif size != BLOCK_SIZE:
        note += (
            f" A block has {size:,} tokens: to write such blocks and not those of {BLOCK_SIZE}, "
            f"say fields={{'block_size': {size}}} (--field block_size={size})."
        )
    return extended(trace, variables, note)
