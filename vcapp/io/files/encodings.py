"""Text as people and programs save it: its encodings, and its ways to spell a number."""

import codecs
import re
from collections.abc import Iterable, Mapping

import numpy as np

from vcapp.errors import InputError
from vcapp.trace.parsing.table import LineError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPACERS = " \u00a0\u202f'’"
#: For each decimal mark, the numbers that use it, with or without a thousands separator.
_NUMBER = {
    decimal: re.compile(
        rf"[-+−]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACERS}]\d{{3}})+)(?:[{decimal}]\d*)?"
        rf"|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}
_PLAIN = {
    decimal: str.maketrans({decimal: ".", "−": "-", **dict.fromkeys(group + _SPACERS)})
    for decimal, group in (".,", ",.")
}
_ACCOUNTING = re.compile(r"\((\d[^()]*)\)|(\d.*\d|\d)-")  # (1.5) and 1.5- are -1.5
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
# A spreadsheet would run a cell that starts so. A leading apostrophe keeps it text.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def as_utf8(data: bytes, encoding: str | None = None) -> tuple[bytes, tuple[str, ...]]:
    """Text as UTF-8 with no mark and with line feeds, and a note if its encoding was a guess."""
    encoding = encoding or _wide_encoding(data)
    notes: tuple[str, ...] = ()
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except UnicodeError as error:
            raise InputError(
                f"the text is truncated, damaged or not in {encoding}: {error}"
            ) from None
    else:
        data = _without_padding(data) if 0 in data else data
        if not data.isascii():
            data, notes = _repaired(data)
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, notes


def head_of(data: bytes) -> bytes:
    """The first whole lines in UTF-8, as far as they can be decoded, to tell the format by."""
    size = 1 << 16
    text = data[:size].decode(_wide_encoding(data) or "utf-8-sig", errors="ignore")
    head = text.encode().replace(b"\r", b"\n")
    return head if len(data) <= size else head.rpartition(b"\n")[0] or head


def without_last_line(text: bytes, why: str = "is cut short") -> tuple[bytes, tuple[str, ...]]:
    """A text without its last line, which is no event, and the warning."""
    end = text.rfind(b"\n") + 1
    shown = text[end : end + 60].decode(errors="replace")
    return text[:end], (f"Dropped the last line, which {why}: {shown!r}.",)


def line_ends(text: bytes) -> np.ndarray:
    """The offsets of the line feeds."""
    return np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, by its mark or by the zeros in its ASCII characters."""
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return marked
    head = data[:400]
    if len(head) > 3 and head.count(0) > 0.4 * len(head):
        return "utf-16-le" if 0 not in head[::2] else "utf-16-be" if 0 not in head[1::2] else None
    return None


def _without_padding(data: bytes) -> bytes:
    """Text without the zero bytes that a crash or a log rotation leaves at the ends of lines."""
    if _CONTROL.search(data, 0, 4096):
        raise InputError(
            "the file is not text, nor in another format that vcapp reads: export it as CSV"
        )
    for run in re.finditer(rb"\0+", data):
        before, after = data[max(run.start() - 1, 0) : run.start()], data[run.end() : run.end() + 1]
        if before.isalnum() and after.isalnum():
            line = data.count(b"\n", 0, run.start()) + 1
            raise LineError(line, "has a zero byte inside a value: correct or remove it")
    return data.replace(b"\0", b"")


def _repaired(data: bytes) -> tuple[bytes, tuple[str, ...]]:
    """UTF-8 as it is or without its stray bytes; anything else as the commonest code page."""
    valid = data.decode(errors="ignore")
    stray = len(data) - len(valid.encode())
    if not stray:
        return data, ()
    if len(valid.encode()) - len(valid) > stray:
        note = f"Replaced {stray:,} byte(s) that are not UTF-8."
        return data.decode(errors="replace").encode(), (note,)
    note = (
        "The text is not UTF-8, so it was read as Windows-1252; "
        "if its letters look wrong, name another with encoding= (--encoding)."
    )
    return data.decode("cp1252", errors="replace").encode(), (note,)


def decimal_marks(cell: str) -> set[str]:
    """The decimal marks under which ``cell`` is a number: both for "12" and for "1,234"."""
    return {mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(_sign_first(cell))}


def _sign_first(cell: str) -> str:
    negative = cell.endswith((")", "-")) and _ACCOUNTING.fullmatch(cell)
    return f"-{negative[1] or negative[2]}" if negative else cell


def find_decimal_mark(columns: Mapping[str, Iterable[str]], delimiter: str) -> str:
    """The decimal mark that the cells of a file prove, or the point if nothing depends on it."""
    proven: set[str] = set()
    doubtful = None
    for name, cells in columns.items():
        found = {cell: marks for cell in cells if (marks := decimal_marks(cell))}
        common = {".", ","}.intersection(*found.values())
        if len(common) == 1:
            proven |= common
        elif common and not doubtful:
            marked = [cell for cell in found if "," in cell or "." in cell]
            # 396 and 879 beside 1.313 and 2.048: three decimals every time are hardly decimals.
            grouped = len(marked) >= 5 and len(found) - len(marked) >= 5
            if marked and (grouped if "." in marked[0] else delimiter != ","):
                doubtful = name, marked[0]
    if len(proven) == 1:
        return proven.pop()
    if doubtful:
        name, cell = doubtful
        raise InputError(
            f"{cell!r} in column {name!r} could have a decimal mark or a thousands separator: "
            "say which with decimal=',' or decimal='.' (--decimal)"
        )
    return "."


def plain_number(decimal: str, cell: str) -> str:
    """A cell respelled with a decimal point and no separators, if it is a number."""
    signed = _sign_first(cell.strip())
    return signed.translate(_PLAIN[decimal]) if _NUMBER[decimal].fullmatch(signed) else cell


def guard_formula(label: str) -> str:
    """A label in the form in which a spreadsheet will not run it."""
    return f"'{label}" if _FORMULA.match(label) else label


def unguard_formula(cell: str) -> str:
    """The inverse of `guard_formula`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
