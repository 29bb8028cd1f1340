"""Keys that are reused, such as URLs or disk blocks: to reuse distances, and back to new keys."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp.errors import InputError
from vcapp.reuse.stack import Sharing, Stack
from vcapp.reuse.variables import KEY_SUFFIX, key_distances, key_names
from vcapp.trace import Table, table_to_trace
from vcapp.trace.dataset import keeps_missing, over_events
from vcapp.trace.parsing.selection import Columns, resolve
from vcapp.trace.parsing.table import as_table

#: The name of one column of keys, or of several.
Keys = str | Sequence[str] | None
_ROW = "(place in the table)"


def with_distances(data: Any, keys: str | Sequence[str]) -> xr.Dataset:
    """Make a trace in which each column of keys is replaced by its reuse distances.

    The reuse distance is the size of the smallest LRU cache that still has the key, and 0 at the
    key's first use. ``read_trace(path, keys=...)`` does the same for a file.

    Parameters
    ----------
    data : trace
        Anything in memory that `vcapp.as_trace` takes.
    keys : str or list of str
        The columns of keys, such as URLs or disk blocks. Each becomes the variable
        ``<name>_reuse_distance``.

    Returns
    -------
    xarray.Dataset
        A trace that holds none of the keys.

    Raises
    ------
    InputError
        If there is no such column.

    Examples
    --------
    >>> from vcapp.reuse import with_distances
    >>> trace = with_distances({"url": ["/a", "/b", "/a", "/a"]}, "url")
    >>> trace["url_reuse_distance"].values.tolist()
    [0, 0, 2, 1]
    """
    table = as_table(data).with_missing("keep" if keeps_missing(data) else None)
    return keyed_trace(table, keys)[0]


def with_keys(sample: xr.Dataset) -> xr.Dataset:
    """Replace each variable ``<name>_reuse_distance`` by new keys, which are integers from 0.

    An LRU cache of any size has about the hit rate on these keys that the distances imply.

    Parameters
    ----------
    sample : Dataset
        A sample or a trace. Each replication gets keys of its own. A lazy sample is computed.

    Returns
    -------
    xarray.Dataset
        The same events, with the variable ``<name>``.

    Raises
    ------
    InputError
        If no variable holds the reuse distances of a key.

    Examples
    --------
    >>> from vcapp.reuse import with_distances, with_keys
    >>> trace = with_distances({"url": ["/a", "/b", "/a", "/a"]}, "url")
    >>> with_keys(trace)["url"].values.tolist()
    [0, 1, 0, 0]
    """
    if not isinstance(sample, xr.Dataset) or not key_names(sample.data_vars):
        raise InputError(
            f"with_keys takes a Dataset with a variable named like 'url{KEY_SUFFIX}': fit the "
            "model to read_trace(path, keys='url') or with_distances(data, 'url')"
        )
    if "replication" in sample.dims:
        each = (sample.isel(replication=i) for i in range(sample.sizes["replication"]))
        return xr.concat([with_keys(one) for one in each], "replication", coords="all")
    return next(batches_with_keys([sample]))


def batches_with_keys(batches: Iterable[xr.Dataset]) -> Iterator[xr.Dataset]:
    """Apply `with_keys` to the consecutive batches of one sample, in bounded memory.

    Parameters
    ----------
    batches : iterable of Dataset
        The batches, as from ``model.batches(n)``. Those with no reuse distances pass unchanged.

    Yields
    ------
    xarray.Dataset
        Each batch with its keys, which are those that `with_keys` gives the whole sample.

    Examples
    --------
    >>> from vcapp.reuse import batches_with_keys, with_distances
    >>> trace = with_distances({"url": ["/a", "/b", "/a", "/a"]}, "url")
    >>> halves = trace.isel(event=[0, 1]), trace.isel(event=[2, 3])
    >>> [batch["url"].values.tolist() for batch in batches_with_keys(halves)]
    [[0, 1], [0, 0]]
    """
    stacks: dict[str, Stack] = {}
    for batch in batches:
        for key in key_names(batch.data_vars):
            if key in batch.variables:
                raise InputError(f"the sample has both {key!r} and its reuse distance: drop one")
            distances = batch[key + KEY_SUFFIX].values
            stack = stacks[key] = stacks.get(key) or Stack()
            ids = stack.ids(np.ones(len(distances), np.int64), Sharing.of_keys(distances))
            batch = batch.rename({key + KEY_SUFFIX: key}).assign({key: over_events(ids)})
        yield batch


def key_columns(table: Table, keys: Keys) -> list[str]:
    """The columns that ``keys`` names, less those that have become distances already."""
    names = [keys] if isinstance(keys, str) else keys or ()
    names = [n for n in names if n in table.columns or f"{n}{KEY_SUFFIX}" not in table.columns]
    return list(dict.fromkeys(resolve(name, table.columns) for name in names))


def keyed_trace(
    table: Table, keys: Keys, columns: Columns = None, *reading: Any
) -> tuple[xr.Dataset, np.ndarray]:
    """As `table_to_trace`, with reuse distances for the ``keys``, and the row of each event."""
    names = key_columns(table, keys)
    # Rows are sorted and dropped on the way, so each carries its number. With alternating signs,
    # that column is taken for neither a time nor a counter.
    numbers = np.arange(len(table)) + 0.5
    numbers[1::2] *= -1
    others = {name: column for name, column in table.columns.items() if name not in names}
    usual = table.usual and (*(name for name in table.usual if name not in names), _ROW)
    if columns is not None:
        own = {*names, *(name + KEY_SUFFIX for name in names)}
        columns = [columns] if isinstance(columns, str) else columns
        columns = [*(name for name in columns if name not in own), _ROW]
    numbered = replace(table, columns=others | {_ROW: pd.Series(numbers)}, usual=usual)
    trace = table_to_trace(numbered, columns, *reading)
    rows = np.abs(trace[_ROW].values).astype(np.int64)
    trace = trace.drop_vars(_ROW)
    for name in names:
        values = table.columns[name].iloc[rows]
        if len(values) and isinstance(values.iloc[0], tuple | list | dict | np.ndarray):
            raise InputError(
                f"column {name!r} holds lists or records, but a key is one value: for hash_ids, "
                "use read_trace(path, prefixes=True) (--prefixes)"
            )
        distances = key_distances(values)
        trace = extended(
            trace,
            {name + KEY_SUFFIX: distances},
            f"Column {name!r} became {name + KEY_SUFFIX}: {np.mean(distances > 0):.1%} of the "
            "events reuse a key.",
        )
    return trace, rows


def extended(trace: xr.Dataset, variables: dict[str, np.ndarray], note: str) -> xr.Dataset:
    """The trace with more variables, and one more note."""
    if taken := [name for name in variables if name in trace.variables]:
        raise InputError(f"the data already has a column {taken[0]!r}: rename it or leave it out")
    notes = "\n".join(filter(None, [trace.attrs.get("notes"), note]))
    return trace.assign({n: over_events(v) for n, v in variables.items()}).assign_attrs(notes=notes)
