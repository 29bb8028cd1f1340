"""Lines of text from columns of values, with the fewest digits that read back to the same number.

Slices of a long batch are printed on Dask's threads and written in order. The bytes do not depend
on the number of threads, nor on whether Polars or pyarrow prints them.
"""

import io
import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from vcapp._scheduling import run_in_stages, worker_count
from vcapp.io.files.engines import polars_for
from vcapp.io.formats.tables.arrow import with_nulls
from vcapp.trace.dataset import factorize

#: The most values in a slice, and the fewest that are worth a task.
_SLICE, _TASK = 1 << 20, 1 << 16
_BYTES_A_VALUE = 16
#: pyarrow and Polars take to exponents at different sizes. Both are made to do so outside these.
_SMALL, _LARGE = 1e-5, 1e10


class Labels(NamedTuple):
    """A column of labels, each of which is spelled only once."""

    #: 0 where the label is missing, and otherwise 1 for the first of ``texts``, and so on.
    codes: np.ndarray
    texts: list[str]

    @classmethod
    def of(cls, values: np.ndarray, spell: Callable[[str], str] = str) -> "Labels":
        """The labels as ``spell`` gives them."""
        codes, labels = factorize(values)
        codes += 1
        return cls(codes, [spell(str(label)) for label in labels])

    def filled(self, text: str) -> "Labels":
        """The same with ``text`` for the missing labels."""
        return Labels(self.codes + 1, [text, *self.texts])


class IsoDates(NamedTuple):
    """A column of dates that are written with a T before the time. Others get a space."""

    values: np.ndarray


def write_lines(file: BinaryIO, *pieces: Any, missing: str = "null") -> None:
    """Write one line for each event, joined from fixed strings, arrays, `Labels` and `IsoDates`.

    A missing value is written as ``missing``.
    """
    _write(file, pieces, partial(_by_arrow, missing), partial(_by_polars, missing))


def write_objects(file: BinaryIO, columns: Mapping[str, Any]) -> None:
    """Write one JSON object for each event. The columns are numbers, `Labels` or `IsoDates`."""
    quote = partial(json.dumps, ensure_ascii=False)
    quoted = {n: [*map(quote, c.texts)] for n, c in columns.items() if isinstance(c, Labels)}

    def pieces(values: list[Any]) -> list[Any]:
        line: list[Any] = []
        for name, column in zip(columns, values, strict=True):
            line.append(f"{',' if line else '{'}{quote(name)}:")
            if isinstance(column, Labels):
                line.append(Labels(column.codes, quoted[name]))
            else:
                line += ['"', column, '"'] if isinstance(column, IsoDates) else [column]
        return [*line, "}"]

    def by_polars(pl: Any, values: list[Any]) -> Sequence[Any]:
        series = [_series(pl, column) for column in values]
        numbers = (s for s, v in zip(series, values, strict=True) if isinstance(v, np.ndarray))
        if any(each.dtype == pl.String for each in numbers):  # which Polars would quote
            printed = zip(series, values, strict=True)
            values = [s if isinstance(v, np.ndarray) else v for s, v in printed]
            return _by_polars("null", pl, pieces(values))
        pl.DataFrame(dict(zip(columns, series, strict=True))).write_ndjson(sink := _Sink())
        return sink.parts

    _write(file, [*columns.values()], lambda values: _by_arrow("null", pieces(values)), by_polars)


def _write(
    file: BinaryIO,
    pieces: Sequence[Any],
    by_arrow: Callable[[list[Any]], Sequence[Any]],
    by_polars: Callable[[Any, list[Any]], Sequence[Any]],
) -> None:
    columns = [piece for piece in pieces if not isinstance(piece, str)]
    rows = len(columns[0][0] if isinstance(columns[0], Labels | IsoDates) else columns[0])
    polars = polars_for(_BYTES_A_VALUE * rows * len(columns))
    engine = partial(by_polars, polars) if polars else by_arrow
    step = max(_SLICE // len(columns), 1)
    if polars and (workers := worker_count()) > 1:  # so that writing overlaps with printing
        step = min(step, max(-(-rows // (2 * workers)), _TASK // len(columns), 1))
    printed: dict[int, Sequence[Any]] = {}

    def make(start: int) -> None:
        printed[start] = engine([_sliced(piece, slice(start, start + step)) for piece in pieces])

    def write(start: int) -> None:
        for text in printed.pop(start):
            file.write(text)

    starts = range(0, rows, step)
    calls, writes = ([partial(stage, start) for start in starts] for stage in (make, write))
    run_in_stages(calls, writes, on_threads=polars is not None)


def _sliced(piece: Any, rows: slice) -> Any:
    if isinstance(piece, Labels):
        return Labels(piece.codes[rows], piece.texts)
    if isinstance(piece, IsoDates):
        return IsoDates(piece.values[rows])
    return piece if isinstance(piece, str) else piece[rows]


def _arrow_text(column: Any) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    if isinstance(column, IsoDates):
        return pc.binary_replace_slice(_arrow_text(column.values), 10, 11, "T")
    if isinstance(column, Labels):
        return pa.array([None, *column.texts], pa.string()).take(column.codes)
    if not isinstance(column, np.ndarray):
        return column.cast(pa.string())
    text = with_nulls(column).cast(pa.string())
    if column.dtype.kind == "f" and (small := (np.abs(column) < _SMALL) & (column != 0)).any():
        respelled = pc.replace_substring_regex(
            text.filter(small), r"0\.00000(\d)(\d*)", r"\1.\2e-6"
        )
        return pc.replace_with_mask(text, small, pc.replace_substring(respelled, ".e", "e"))
    return text


def _by_arrow(missing: str, pieces: list[Any]) -> Sequence[Any]:
    import pyarrow.compute as pc

    text = [piece if isinstance(piece, str) else _arrow_text(piece) for piece in (*pieces, "\n")]
    options = {"null_handling": "replace", "null_replacement": missing}
    lines = pc.binary_join_element_wise(*text, "", **options)
    _, offsets, content = lines.buffers()
    return [content[: np.frombuffer(offsets, np.int32)[len(lines)]]]


class _Sink(io.RawIOBase):
    """Keeps what is written to it, without joining it."""

    def __init__(self) -> None:
        self.parts: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self.parts.append(bytes(data))
        return len(data)


def _by_polars(missing: str, pl: Any, pieces: list[Any]) -> Sequence[Any]:
    columns = {str(at): _series(pl, p) for at, p in enumerate(pieces) if not isinstance(p, str)}
    frame, sink = pl.DataFrame(columns), _Sink()
    options = {"include_header": False, "quote_style": "never"}
    marks = pieces[1::2]
    if marks and len(columns) == len(marks) + 1 and all(_is_mark(m, marks[0]) for m in marks):
        frame.write_csv(sink, separator=marks[0], null_value=missing, **options)
        return sink.parts

    def text(name: str) -> Any:
        column = pl.col(name).cast(pl.String)
        return column.fill_null(missing) if columns[name].null_count() else column

    line = [pl.lit(p) if isinstance(p, str) else text(str(at)) for at, p in enumerate(pieces)]
    end = pieces[-1] if isinstance(pieces[-1], str) else ""
    lines = frame.lazy().select(pl.concat_str(line[:-1] if end else line))
    lines.sink_csv(sink, line_terminator=end + "\n", **options)
    return sink.parts


def _is_mark(piece: Any, first: Any) -> bool:
    return isinstance(piece, str) and piece == first and len(piece.encode()) == 1


def _series(pl: Any, column: Any) -> Any:
    if isinstance(column, pl.Series):
        return column
    if isinstance(column, Labels) and column.codes.all():
        return pl.Series(["", *column.texts]).gather(column.codes.astype(np.uint32))
    if isinstance(column, np.ndarray) and column.dtype == np.int64:
        return pl.Series(column)
    if isinstance(column, np.ndarray) and column.dtype == np.float64:
        return _floats(pl, column)
    return pl.Series(_arrow_text(column))


def _floats(pl: Any, values: np.ndarray) -> Any:
    """Floats, of which the whole ones have no ".0"."""
    plain = values.min() > -_LARGE and values.max() < _LARGE  # not with NaN
    if not plain and (np.abs(values) >= _LARGE).any():
        return pl.Series(_arrow_text(values))
    series = pl.Series(values, nan_to_null=not plain)
    if not (whole := np.count_nonzero(np.rint(values) == values)):
        return series
    if whole + series.null_count() == len(values) and not np.signbit(values[values == 0]).any():
        return series.cast(pl.Int64)
    return series.cast(pl.String).str.strip_suffix(".0")
