"""Turning one column into a variable: float64, int64 or text. Or the reason why it is none."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vcapp.errors import InputError
from vcapp.trace.dataset import factorize, is_text
from vcapp.trace.kinds import WHOLE, Kind, are_http_statuses, are_padded, are_whole, fitting
from vcapp.trace.parsing.date_parts import is_numbered, parts_of
from vcapp.trace.parsing.dates import holds_dates
from vcapp.trace.parsing.names import (
    suggests_amount,
    suggests_code,
    suggests_duration,
    suggests_identifier,
    suggests_measure,
    suggests_time,
)
from vcapp.trace.parsing.table import MISSING_WORDS, Table, tidy
from vcapp.trace.parsing.timestamps import epoch_unit
from vcapp.trace.parsing.units import durations, with_units

#: With fewer rows, a pattern in a column (constant, counting, rising) may be chance.
ENOUGH_ROWS = 20
#: Text with more distinct values is not categorical, unless it is asked for by name.
MOST_CATEGORIES = 256
#: Text with more is refused even then.
MOST_LABELS = 10_000
#: So few distinct numbers, or amounts such as "4 KB", may be labels.
_FEW_LABELS = 12
_NUMERAL = re.compile(r"\d|inf|nan", re.IGNORECASE)


class Unusable(InputError):
    """A column cannot be a variable. The message completes "it ..."."""


@dataclass(frozen=True)
class Column:
    """A variable's values, which are arbitrary in the rows marked ``missing``."""

    values: np.ndarray
    missing: NDArray[np.bool_] | None = None
    #: A sentence for the user, if the values are not as they were spelled.
    note: str = ""
    #: The number of distinct labels, if the values are labels.
    labels: int = 0

    @property
    def present(self) -> np.ndarray:
        """The values that are not missing."""
        return self.values if self.missing is None else self.values[~self.missing]

    def filled(self, rows: slice | np.ndarray) -> np.ndarray:
        """The values in some rows, with NaN or None for those that are missing."""
        values = self.values[rows]
        if self.missing is None or not (missing := self.missing[rows]).any():
            return values
        values = values.astype(object if is_text(values) else np.float64)
        values[missing] = None if is_text(values) else np.nan
        return values


def read_column(table: Table, name: str, *, numeric: bool = False) -> Column:
    """The column as numbers or labels. In a settled table, text that spells numbers stays text.

    ``numeric`` says that other rows have shown it to hold numbers, however few these rows have.
    """
    column, settled = table.columns[name], table.settled
    if isinstance(column.dtype, pd.CategoricalDtype):
        column, settled = column.astype(object), True
    if not settled and is_numbered(table, parts_of(table, name)):
        raise Unusable("is a part of the date")
    dated = not settled and holds_dates(column) and not holds_durations(name, column)
    if column.dtype.kind == "M" or dated:
        raise Unusable("holds dates")
    if column.dtype.kind == "m":
        column = column.dt.total_seconds()
    if column.dtype.kind in "OSUT":
        if table.settled and table.keeps_missing and column.isna().all():
            return Column(np.full(len(column), None), np.ones(len(column), bool))
        return _from_objects(_as_objects(column), table, name, settled, numeric)
    return _from_numbers(column, table, name)


def _as_objects(column: pd.Series) -> pd.Series:
    return column if column.dtype == object else column.astype(object)


def kind_of(table: Table, name: str, column: Column, values: np.ndarray, guess: bool) -> Kind:
    """The kind of a column's final ``values``: as stated or, if ``guess``, as they seem."""
    kind = fitting(table.kind(name), values)
    if column.values.dtype.kind == "i" and values.dtype.kind == "f":
        kind = kind | {WHOLE: 1}
    if "kind" in kind or not guess or is_text(values) or column.note:
        return kind
    if not (code := suggests_code(name)) and not suggests_measure(name):
        cells = table.columns[name].to_numpy()[:1000] if table.columns[name].dtype == object else ()
        code = are_padded([*table.first_cells.get(name, ()), *cells]) or (
            len(values) >= ENOUGH_ROWS and are_http_statuses(values)
        )
    return kind | {"kind": "code"} if code and are_whole(values) else kind


def check_labels(name: str, count: int) -> None:
    """Refuse a text variable with too many distinct labels."""
    if count > MOST_LABELS:
        raise InputError(
            f"column {name!r} has {count:,} distinct labels, above the limit of "
            f"{MOST_LABELS:,} categories: group them, or leave the column out"
        )


def check_gaps(gaps: np.ndarray, locate: Callable[[int], str] | None = None) -> None:
    """Refuse values that cannot be times between events. ``locate`` gives a value's place."""
    if is_text(gaps) and len(gaps):
        raise InputError(
            f"'gap' must hold seconds, not text such as {gaps[0]!r}: rename the column"
        )
    if gaps.min(initial=0) < 0:
        index = int((gaps < 0).argmax())
        raise InputError(
            f"{f'{locate(index)}: ' if locate else ''}the gap {gaps[index]} is negative, but a gap "
            "is the time since the previous event: sort the events by time first, or rename the "
            "column"
        )


def holds_durations(name: str, column: pd.Series) -> bool:
    """Whether name and text show lengths of time, such as "02:30:00" under ``Elapsed``."""
    if column.dtype.kind != "O" or not suggests_duration(name):
        return False
    return durations([str(value).strip() for value in column.iloc[:20].dropna()]) is not None


def as_numbers(cells: pd.Series) -> pd.Series:
    """The cells as numbers, with NaN for those that are none."""
    try:
        return pd.to_numeric(cells.astype(object), errors="coerce")
    except OverflowError:  # a whole number beyond every float, which as text becomes infinite
        return pd.to_numeric(cells.astype(str), errors="coerce")


def is_counter(name: str, values: np.ndarray) -> bool:
    """Whether the numbers count the rows, or rise in any other equal steps."""
    least = 2 if suggests_identifier(name) else ENOUGH_ROWS
    if len(values) < least or values.dtype.kind not in "iuf" or values[1] <= values[0]:
        return False
    head = values[:64]
    return bool((head[1:] > head[:-1]).all()) and _counts(values)


def _counts(values: np.ndarray) -> bool:
    with np.errstate(invalid="ignore"):
        steps = np.diff(values)
        if steps.min() == 1 and values.dtype.kind != "f":  # some numbers may have been skipped
            return bool(np.mean(steps == 1) > 0.5)
        return bool(np.ptp(steps) <= 1e-7 * steps[0] < np.inf)


def reason_to_leave_out(name: str, column: Column, raw: bool, keep: bool) -> str | None:
    """Why a column that nobody asked for should not be a variable, completing "it ..."."""
    values = column.present
    if not len(values) or (not keep and 2 * len(values) < len(column.values)):
        return f"is empty in {len(column.values) - len(values):,} of {len(column.values):,} rows"
    if is_text(values) and all(v[:1] + v[-1:] in ("[]", "{}") for v in values[:ENOUGH_ROWS]):
        return "holds lists or records"
    if len(values) < ENOUGH_ROWS:
        return None
    holes = keep and len(values) < len(column.values)
    if raw and not holes and (values[:64] == values[0]).all() and (values == values[0]).all():
        return f"is always {values[:1].tolist()[0]!r}"
    if is_text(values) or (values.dtype.kind == "i" and suggests_identifier(name)):
        distinct = column.labels or len(pd.unique(values))
        if distinct > min(MOST_CATEGORIES, 0.75 * len(values)):
            what = "is an identifier" if suggests_identifier(name) else "is free text"
            return f"{what}, with {distinct:,} distinct values"
    if raw and values.dtype.kind == "i" and _numbers_the_rows(values):
        return "is an identifier, with a number of its own for each row"
    if not is_text(values) and suggests_time(name) and epoch_unit(values.min(), values.max()):
        return "holds times, counted from an epoch such as 1970"
    return None


def _numbers_the_rows(values: np.ndarray) -> bool:
    """Whether whole numbers are a counter's, in any order."""
    return (
        len(pd.unique(values[:1000])) == len(values[:1000])
        and int(values.max()) - int(values.min()) < 1.2 * len(values)
        and len(pd.unique(values)) == len(values)
    )


def _from_numbers(column: pd.Series, table: Table, name: str) -> Column:
    if column.dtype.kind not in "biuf":
        raise Unusable(f"holds values of the type {column.dtype}")
    if column.dtype.kind != "f" and not (column.dtype.kind == "u" and column.max() >= 2**63):
        if isinstance(column.dtype, np.dtype) or not column.hasnans:
            return Column(column.to_numpy(dtype=np.int64))
        return Column(column.to_numpy(dtype=np.int64, na_value=0), column.isna().to_numpy())
    values = np.asarray(column.astype(np.float64) if column.dtype != np.float64 else column)
    if np.isfinite(values).all():
        return Column(values)
    if np.isinf(values).any():
        row = int(np.isinf(values).argmax())
        raise InputError(
            f"{table.locate(row)}: column {name!r} is {values[row]}, but values must be finite: "
            "correct or remove that row, or leave the column out"
        )
    return Column(values, np.isnan(values))


def _from_objects(
    column: pd.Series, table: Table, name: str, settled: bool, numeric: bool
) -> Column:
    """Each distinct object is looked at once, so labels cost little more than hashing them."""
    try:
        codes, distinct = factorize(column.to_numpy())
    except TypeError:
        raise Unusable("holds lists or records") from None
    if any(isinstance(value, tuple) for value in distinct[:10]):
        raise Unusable("holds lists or records")
    if not any(isinstance(value, str | bytes) for value in distinct):
        try:
            numbers = pd.to_numeric(column.infer_objects(), dtype_backend="numpy_nullable")
        except OverflowError:
            raise Unusable("holds a whole number that is too large for a float") from None
        except (TypeError, ValueError):
            raise Unusable(f"holds objects of the type {type(distinct[0]).__name__}") from None
        return _from_numbers(numbers, table, name)

    labels = np.array([*(_label(value, settled) for value in distinct), ""], dtype=object)
    missing = codes < 0 if settled or all(labels[:-1]) else (labels == "")[codes]
    may_be_numbers = numeric or table.raw or not _are_codes(name, distinct)
    if not settled and may_be_numbers and (numeric or not _are_words(labels)):
        parsed = pd.to_numeric(pd.Series(labels), errors="coerce").to_numpy(dtype=np.float64)
        absent = np.array([label in MISSING_WORDS for label in labels])[codes]
        words = np.isnan(parsed)[codes] & ~absent
        if not words.any():
            labels[np.isnan(parsed)] = "0"
            whole = pd.to_numeric(labels, errors="coerce").dtype.kind == "i"
            values = labels.astype(np.int64 if whole else np.float64)[codes]  # rounds correctly
            _from_numbers(pd.Series(values), table, name)  # refuses infinity
            return Column(values, absent if absent.any() else None)
        amounts = durations(labels.tolist()) if suggests_duration(name) else None
        if amounts is None and (numeric or len(distinct) > _FEW_LABELS):
            amounts = with_units(labels.tolist())
        rows = int((~absent).sum())
        strays = _are_strays(int(words.sum()), rows, parsed[~np.isnan(parsed)])
        strays &= numeric or not suggests_identifier(name)  # the job 501_1 may follow 500
        if amounts is not None:
            if not (others := np.isnan(amounts)[codes] & ~absent).any():
                first = int(np.isfinite(amounts).argmax())
                example = f"{labels[first]!r} is {amounts[first]:.12g}"
                note = f"Column {name!r} was read as numbers: {example}."
                return replace(_from_numbers(pd.Series(amounts[codes]), table, name), note=note)
            if numeric or others.sum() <= max(1, rows // 1000):
                words, strays = others, True
        if strays:
            row = int(words.argmax())
            raise InputError(
                f"{table.locate(row)}: {labels[codes[row]]!r} in column {name!r} is not a number: "
                "correct it, or leave the column out"
            )
    unchanged = bool((labels[:-1] == distinct).all())
    values = column.to_numpy() if unchanged else labels[codes]
    return Column(values, missing if missing.any() else None, labels=len({*labels} - {""}))


def _are_words(labels: np.ndarray) -> bool:
    """Whether there are a few labels with no digit, of which none could be read as a number."""
    words = set(labels[: MOST_CATEGORIES + 2]) - MISSING_WORDS
    few = bool(words) and len(labels) <= MOST_CATEGORIES + 1
    return few and not any(_NUMERAL.search(word) for word in words)


def _are_codes(name: str, distinct: np.ndarray) -> bool:
    """Whether data in memory has a few whole numbers that someone made text, to be labels."""
    few = len(distinct) <= MOST_CATEGORIES and not (suggests_amount(name) or suggests_time(name))
    return few and all(isinstance(value, str) and value.isdecimal() for value in distinct)


def _label(value: object, settled: bool) -> str:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return text if settled else tidy(text)


def _are_strays(words: int, rows: int, numbers: np.ndarray) -> bool:
    """Whether words among numbers are mistakes, rather than labels beside 200 and 404."""
    like_labels = len(numbers) <= _FEW_LABELS and (numbers == np.rint(numbers)).all()
    return 2 * words <= rows and (not like_labels or words <= max(1, rows // 1000))
