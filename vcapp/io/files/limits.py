"""The limits on a trace file. They lie above what real traces need, and stop the rest early."""

from vcapp.errors import InputError
from vcapp.trace.parsing.table import LineError

#: Bytes in a line of delimited text.
LONGEST_LINE = 1 << 17
#: Bytes in a record of a capture or a line of JSON.
LARGEST_RECORD = 1 << 24
MOST_COLUMNS = 2000
#: Packed data may grow to this many bytes whatever its size, and beyond that by a factor.
FREE_GROWTH = 1 << 28
MOST_GROWTH = 200
#: Columnar formats store a constant column in next to nothing.
MOST_COLUMNAR_GROWTH = 1000
LARGEST_UNPACKED = 1 << 34


def check_columns(count: int) -> None:
    """Refuse a table that is too wide to be a trace."""
    if count > MOST_COLUMNS:
        raise InputError(
            f"the table has {count:,} columns, above the limit of {MOST_COLUMNS:,}: "
            "put one event on each row, and keep only the columns to be modelled"
        )


def check_growth(
    unpacked: int, packed: int, factor: int = MOST_GROWTH, streamed: bool = False
) -> None:
    """Refuse data that unpacks to far more than a measurement would, or than memory holds."""
    if unpacked > LARGEST_UNPACKED and not streamed:
        reason = f"{LARGEST_UNPACKED >> 30} GiB"
    elif unpacked > max(FREE_GROWTH, factor * packed):
        reason = f"{FREE_GROWTH >> 20} MiB and {factor:,} times its packed size"
    else:
        return
    raise InputError(
        f"the data decompresses to more than the limit of {reason}: "
        "if it is a real trace, save it uncompressed"
    )


def check_shape(rows: int, columns: int, packed: int) -> None:
    """Refuse a columnar file by the shape that it declares, before any value is read."""
    check_columns(columns)
    check_growth(8 * rows * columns, packed, MOST_COLUMNAR_GROWTH)


def check_lines(text: bytes, longest: int = LONGEST_LINE) -> None:
    """Refuse an overlong line. One look in every ``longest`` bytes is enough to find it."""
    start = 0
    while len(text) - start > longest:
        end = text.rfind(b"\n", start, start + longest + 1)
        if end < 0:
            line = 1 + text.count(b"\n", 0, start)
            raise LineError(
                line,
                f"is longer than the limit of {longest:,} characters: put one event on each line",
            )
        start = end + 1
