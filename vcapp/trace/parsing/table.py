"""The table: columns as a file or a frame holds them, before any has been given a meaning."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._checks import one_of
from vcapp.errors import InputError
from vcapp.trace.dataset import Missing, keeps_missing
from vcapp.trace.kinds import Kind, kind_in, kind_of_type, without_kind
from vcapp.trace.parsing.names import suggests_time

#: What a spreadsheet shows where a formula has no value.
FORMULA_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!")
#: How a missing number or time is spelled. Among labels, only the empty cell is missing.
MISSING_WORDS = frozenset(
    ["", "-", "?", "NA", "N/A", "n/a", "NaN", "nan", "-nan", "NaT", "null", "NULL", "None"]
).union(FORMULA_ERRORS)


#: Whether 01/02/03 is in February, or "year" if it is in 2001. None lets the dates decide.
DayFirst = bool | Literal["year"] | None


class EmptyTrace(InputError):
    """There is no event. That is no fault in one file of many."""

    def __init__(self, message: str = "the trace is empty: it has no events") -> None:
        super().__init__(message)


#: The columns over which a time is split, by the part that each holds, from the coarsest.
Parts = dict[str, str]


class Line(str):
    """A place in a text, "line 12". Its ``number`` lets the reader of a part of a file move it."""

    number: int

    def __new__(cls, number: int) -> "Line":
        line = super().__new__(cls, f"line {number}")
        line.number = int(number)
        return line

    def __reduce__(self) -> tuple[type["Line"], tuple[int]]:
        return Line, (self.number,)


class LineError(InputError):
    """A fault in the ``line`` of a text with this number. ``fault`` completes "line 12 ..."."""

    def __init__(self, line: int, fault: str) -> None:
        super().__init__(f"{Line(line)} {fault}")
        self.line, self.fault = line, fault

    def __reduce__(self) -> tuple[type["LineError"], tuple[int, str]]:
        return LineError, (self.line, self.fault)


@dataclass(frozen=True)
class Table:
    """What a reader hands to `table_to_trace`."""

    #: Series of one length and of any type. Their index is ignored.
    columns: Mapping[str, pd.Series]
    #: The place of a row (counted from 0) in the user's terms. In a text it is a `Line`.
    locate: Callable[[int], str] = "row {}".format
    #: A column as it was spelled, for times with more digits than a float holds.
    spelling: Callable[[str], pd.Series] | None = None
    #: Whether nobody has chosen the columns yet, as in a file. Constant ones are then left out.
    raw: bool = False
    #: What the reader did that the user should know, in sentences.
    notes: tuple[str, ...] = ()
    #: Whether the columns are known to be a trace's variables, as in a file that vcapp wrote.
    settled: bool = False
    #: The time column, if the format fixes it.
    time: str | None = None
    #: The columns that are variables unless others are asked for, if not all.
    usual: tuple[str, ...] | None = None
    #: Those of them that are variables even if they are constant, or have many labels.
    required: tuple[str, ...] = ()
    #: The units that the format states, by column.
    units: Mapping[str, str] = field(default_factory=dict)
    #: The zone of dates that state none.
    time_zone: str | None = None
    day_first: DayFirst = None
    #: The times that are split over several columns, by their finest. None until they are found.
    splits: Mapping[str, Parts] | None = None
    #: Whether an empty field is data, rather than a reason to drop its row.
    keeps_missing: bool = False
    #: Whether all later times in a row become durations, and not only those that would mislead.
    durations: bool = False
    #: What the reader did that the user should be warned of.
    doubts: tuple[str, ...] = ()
    #: The kinds of value that the format states, by column.
    kinds: Mapping[str, Kind] = field(default_factory=dict)
    #: The other attributes of each column, such as a Dataset's ``units``, for its variable.
    attrs: Mapping[str, Mapping[Any, Any]] = field(default_factory=dict)
    #: The first cells of each column as they were spelled, if the format is text.
    first_cells: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def with_missing(self, missing: Missing) -> "Table":
        """The table as the argument ``missing`` wants it read."""
        return replace(self, keeps_missing=is_keep(missing, self.keeps_missing))

    def kind(self, name: str) -> Kind:
        """The kind of value that a column's format or type states."""
        return self.kinds.get(name) or kind_of_type(self.columns[name])

    def renamed(self, names: Iterable[str]) -> "Table":
        """The same columns under new names, by position."""
        old = dict(zip(names, self.columns, strict=True))
        spelling = self.spelling
        return replace(
            self,
            columns={name: self.columns[before] for name, before in old.items()},
            splits=None,
            spelling=spelling and (lambda name: spelling(old[name])),
            kinds={name: self.kinds.get(before, {}) for name, before in old.items()},
            attrs={name: self.attrs.get(before, {}) for name, before in old.items()},
            first_cells={name: self.first_cells.get(before, ()) for name, before in old.items()},
        )


def is_keep(missing: Missing, remembered: bool) -> bool:
    """Whether the argument ``missing`` stands for "keep"."""
    if missing is not None:
        one_of(missing, "missing", ("keep", "drop"))
    return remembered if missing is None else missing == "keep"


#: Reads one part of a table.
Opener = Callable[[], Table]


def numbered_row(row: int) -> str:
    """The place of a row in a file that has no lines."""
    return f"row {row + 1}"


def tidy(text: str) -> str:
    """A name or label with no padding, and with one spelling of each accented letter."""
    return unicodedata.normalize("NFC", text.strip())


def column_names(labels: Iterable[Any]) -> list[str]:
    """Distinct names as text. A column with no label, or only a number, is x0, x1, ...

    A name that is repeated gets _2, _3, ...
    """
    names = []
    for position, label in enumerate(labels):
        if isinstance(label, tuple):
            label = "_".join(map(str, label))
        if isinstance(label, int | np.integer):
            label = f"x{label}"
        names.append(("" if label is None else tidy(str(label))) or f"x{position}")
    taken, seen = set(names), Counter[str]()
    for position, name in enumerate(names):
        seen[name] += 1
        while seen[name] > 1 and names[position] in taken:
            names[position] = f"{name}_{seen[name]}"
            seen[name] += names[position] in taken
        taken.add(names[position])
    return names


def inferred(objects: pd.Series, typed: pd.Series | None = None) -> pd.Series:
    """Objects under their own type, unless floats would round long whole numbers among them."""
    try:
        typed = objects.infer_objects() if typed is None else typed
    except OverflowError:
        return objects
    return objects if typed.dtype.kind == "f" and typed.abs().max() > 2**53 else typed


def as_table(data: Any) -> Table:
    """The columns of a DataFrame, Series, mapping, array or xarray object, not copied."""
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "x0") if data.ndim == 1 else data.to_pandas()
    if isinstance(data, xr.Dataset):
        return _from_dataset(data)
    if isinstance(data, pd.Series):
        data = data.to_frame()
    elif isinstance(data, list | tuple) and data and isinstance(data[0], Mapping | list | tuple):
        kind = Mapping if isinstance(data[0], Mapping) else list | tuple
        for number, row in enumerate(data, 1):
            if not isinstance(row, kind):
                raise InputError(
                    f"record {number} is {row!r:.40}, unlike the first: give all one form"
                )
        data = pd.DataFrame(list(data))
    if isinstance(data, pd.DataFrame):
        return _from_frame(data)
    if isinstance(data, Mapping):
        return _from_pairs(list(data.items()))
    if hasattr(data, "to_pandas"):  # pyarrow, polars
        return as_table(data.to_pandas())
    return _from_array(data)


def one_dimension(data: xr.Dataset) -> tuple[Hashable, ...]:
    """The dimensions of a Dataset's variables, which must not be several."""
    dimensions = {dimension for variable in data.data_vars.values() for dimension in variable.dims}
    if len(dimensions) > 1:
        raise InputError(
            f"a trace has one dimension, but this Dataset has {sorted(map(str, dimensions))}: "
            "select along the others first"
        )
    return tuple(dimensions)


def _from_dataset(data: xr.Dataset) -> Table:
    dimensions = one_dimension(data)
    pairs = [(name, variable.values) for name, variable in data.data_vars.items()]
    for name, coordinate in data.coords.items():
        if coordinate.ndim == 1 and coordinate.dims == dimensions:
            pairs = _with_index(pairs, name, coordinate.values)
    kinds = {str(name): kind_in(variable.attrs) for name, variable in data.data_vars.items()}
    attrs = {str(name): without_kind(variable.attrs) for name, variable in data.data_vars.items()}
    return replace(_from_pairs(pairs), keeps_missing=keeps_missing(data), kinds=kinds, attrs=attrs)


def _from_frame(frame: pd.DataFrame) -> Table:
    pairs = list(frame.items())
    for level, name in enumerate(frame.index.names):
        pairs = _with_index(pairs, name, frame.index.get_level_values(level))
    return _from_pairs(pairs)


def _with_index(pairs: list[tuple[Any, Any]], name: Any, index: Any) -> list[tuple[Any, Any]]:
    """An index counts as a column if it can be the time: by its type, or by its name."""
    if index.dtype.kind not in "mM" and not (isinstance(name, str) and suggests_time(name)):
        return pairs
    taken = {label for label, _ in pairs}
    if name in taken and name is not None:  # set_index(..., drop=False)
        return pairs
    return [(name or ("time_index" if "time" in taken else "time"), index), *pairs]


def _from_array(data: Any) -> Table:
    try:
        array = data if isinstance(data, np.ndarray) else np.asarray(data)
    except ValueError as error:
        raise InputError(f"the data is not a table of values: {error}") from None
    if array.dtype.names:
        return _from_pairs([(name, array[name]) for name in array.dtype.names])
    if array.ndim == 0:
        hint = "; read a file with vcapp.read_trace" if _is_path(data) else ""
        raise InputError(
            "a trace is made from a DataFrame, Series, dict of arrays, array or Dataset, "
            f"not from a {type(data).__name__}{hint}"
        )
    if array.ndim > 2 or (array.ndim == 2 and array.shape[1] > max(array.shape[0], 100)):
        raise InputError(
            f"an array must have one row an event, (events, variables), not the shape {array.shape}"
        )
    if isinstance(array, np.matrix):
        array = np.asarray(array)
    return _from_pairs(list(enumerate([array] if array.ndim == 1 else array.T)))


def _is_path(data: Any) -> bool:
    return isinstance(data, str) or hasattr(data, "__fspath__")


def _from_pairs(pairs: list[tuple[Any, Any]]) -> Table:
    columns = {}
    for name, (_, values) in zip(column_names(label for label, _ in pairs), pairs, strict=True):
        if isinstance(values, xr.DataArray):
            values = values.values
        if (
            not pd.api.types.is_list_like(values, allow_sets=False)
            or getattr(values, "ndim", 1) > 1
        ):
            raise InputError(f"column {name!r} must be a sequence with one value an event")
        if isinstance(values, np.ndarray) and not values.dtype.isnative:
            values = values.astype(values.dtype.newbyteorder("="))
        columns[name] = pd.Series(values, copy=False)
        if isinstance(values, list | tuple) and columns[name].hasnans:
            columns[name] = inferred(pd.Series(values, dtype=object), columns[name])
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name!r} has {len(column):,}" for name, column in columns.items())
        raise InputError(f"the columns must have the same number of values, but {lengths}")
    return Table(columns)
