"""Working out from its first lines how delimited text is laid out."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from vcapp.errors import InputError
from vcapp.io.files.encodings import decimal_marks, unguard_formula
from vcapp.io.files.limits import LONGEST_LINE, check_columns
from vcapp.trace.parsing.names import means_time, suggests_amount
from vcapp.trace.parsing.table import FORMULA_ERRORS, MISSING_WORDS, EmptyTrace, column_names
from vcapp.trace.parsing.units import UNIT

#: In order of preference. A space stands for any run of blanks; the last, for a single column.
_DELIMITERS = ("\t", ";", "|", ",", " ", "\x1f")
_COMMENT = re.compile(r"\s*(#|%|//|;(?=[^;]*$)|;\s)")
_DATE = re.compile(
    r"\[?(\d+[-/.]\w+[-/.]\d+([ T:,]+\d+:[\d:.]+)?|\d+:\d\d:[\d.]+)( ?[-+\w:]{1,6})?\]?"
    r"|([A-Z][a-z]{2,8},? +){1,2}\d\d?,?( \d{4})? \d\d?:[\d:.]+( ?[-+\w:]{1,6})?"
)
_OPEN_QUOTE = re.compile(r'(^|[\t;|,] *)"')
_UNCUT = re.compile(r"[\t;|]|\d,\D|\D,\d|,.*,|\d  +\d")
_FIELDS = re.compile(r"#[Ff]ields:?\s(.*)")  # as in the logs of IIS, CloudFront and Zeek
#: So many lines decide the layout.
SNIFFED_LINES = 300

_Row = tuple[int, list[str]]  # a line's index and its cells


@dataclass(frozen=True)
class Layout:
    """How to read the body of a file."""

    delimiter: str
    names: list[str]
    #: The number of lines above the first row of data.
    skip: int
    #: The cells of the first rows of data.
    head: list[list[str]]
    notes: tuple[str, ...] = ()

    def is_row(self, comment: str) -> bool:
        """Whether a line that starts like a comment is a row, with a label such as #f00 or //a."""
        return comment.startswith(FORMULA_ERRORS) or (
            self._labelled
            and re.match(r"[#%/;]+[^\s#%/;]", comment) is not None
            and len(split(comment, self.delimiter)) == len(self.names) > 1
        )

    @cached_property
    def _labelled(self) -> bool:
        return not any(is_value(row[0]) for row in self.head)


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line, unquoted and trimmed."""
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


@lru_cache(maxsize=4096)
def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or "12 ms", which a name would not be. "99%" may be."""
    if (unit := UNIT.search(cell)) and unit[0][0].isspace():
        cell = cell[: unit.start()]
    return bool(decimal_marks(cell) or _DATE.fullmatch(cell) or cell.lower().lstrip("+-") == "inf")


def find_layout(data: bytes, delimiter: str | None = None) -> Layout:
    """The delimiter, the names and the first row of data, under any title and comments."""
    head = data[: 1 << 20]
    lines = head.decode(errors="ignore").split("\n")
    if len(head) < len(data) and len(lines[-1]) < LONGEST_LINE:
        lines.pop()
    content = []
    for index, line in _joined(lines):
        if line.strip(' \t,;|"') and not _is_comment(line) and not line.startswith("sep="):
            content.append((index, line))
            if len(content) == SNIFFED_LINES:
                break
    if not content:
        raise EmptyTrace
    if re.match(r"\s*<[?!a-z]", content[0][1]):
        raise InputError(
            "the file holds XML or HTML, not a table of delimited text: export it as CSV"
        )

    choices: tuple[str, ...] = (delimiter,) if delimiter else _DELIMITERS
    content = content[: max(5, SNIFFED_LINES * 200 // max(len(line) for _, line in content))]
    if not delimiter:
        seen = {*"".join(line for _, line in content), _DELIMITERS[-1]}
        choices = tuple(each for each in choices if each in seen or (each == " " and "\t" in seen))
    splits = {each: [(i, split(line, each)) for i, line in content] for each in choices}
    if not delimiter and "\t" in splits and _is_tabbed(splits["\t"]):
        choices = ("\t",)
    delimiter = max(choices, key=lambda each: _plausibility(splits[each], each))
    rows = splits[delimiter]
    width = _usual_width(rows)
    check_columns(width)
    start = _first_data_row(rows, width)
    if start == len(rows):
        raise EmptyTrace("the trace is empty: it has a header but no events")
    header, title = _header(rows[:start], width)
    if not header and title and delimiter != " " and len(title[-1][1]) > width > 1:
        raise InputError(
            f"line {title[-1][0] + 1} has {len(title[-1][1])} names, but the rows have {width} "
            "values: correct or remove it"
        )
    header = header or _commented_header(lines[: rows[start][0]], delimiter, width)
    names = column_names(map(unguard_formula, header or [""] * width))
    notes = tuple(f"Skipped line {index + 1}: {lines[index][:60]!r}." for index, _ in title[:3])
    notes += tuple(
        f"Another column {own!r} is called {name!r}."
        for own, name in zip(header or (), names, strict=False)
        if own in names and name.startswith(f"{own}_")
    )[:3]
    body = [cells for _, cells in rows[start:] if len(cells) == width]
    layout = Layout(delimiter, names, rows[start][0], body, notes)
    below_header = range(rows[start - 1][0] + 1, layout.skip) if start else ()
    first = next((index for index in below_header if layout.is_row(lines[index])), layout.skip)
    return replace(layout, skip=first)


def _is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None and not line.startswith(FORMULA_ERRORS)


def _joined(lines: list[str]) -> Iterator[tuple[int, str]]:
    """The lines with their indices, joined where a quoted cell holds a line break."""
    index = 0
    while index < len(lines):
        last = index
        if lines[index].count('"') % 2 and _OPEN_QUOTE.search(lines[index]):
            later = range(index + 1, min(index + SNIFFED_LINES, len(lines)))
            last = next((other for other in later if lines[other].count('"') % 2), index)
        yield index, " ".join(lines[index : last + 1])
        index = last + 1


def _usual_width(rows: list[_Row]) -> int:
    """The commonest number of cells in a row that has values."""
    valued = [cells for _, cells in rows if any(map(is_value, cells))]
    return Counter(map(len, valued or [cells for _, cells in rows])).most_common(1)[0][0]


def _is_tabbed(rows: list[_Row]) -> bool:
    """Whether tabs cut the rows evenly, and are no mere padding beside spaces or commas."""
    width = _usual_width(rows)
    even = [cells for _, cells in rows if len(cells) == width]
    if len(even) < max(0.9 * len(rows) - 1, 2) or sum(map(any, zip(*even, strict=True))) < 2:
        return False
    for column in zip(*even[-20:], strict=True):
        padded = all(cell.endswith((",", ";", "|")) for cell in column)
        if padded or all(_are_several(cell) for cell in column):
            return False
    return True


def _are_several(cell: str) -> bool:
    pieces = re.split(r" +|[,;|] *", cell)
    return len(pieces) > 1 and not is_value(cell) and all(map(decimal_marks, pieces))


def _plausibility(rows: list[_Row], delimiter: str) -> float:
    """How well a delimiter cuts the lines into equally many cells, each of them a value."""
    width = _usual_width(rows)
    if width == 1 and delimiter != _DELIMITERS[-1]:
        return -1.0
    even = [cells for _, cells in rows if len(cells) == width]
    cells = [cell for row in even for cell in row]
    valued = sum(map(is_value, cells)) / len(cells)
    # A cut in the wrong place leaves the true delimiter inside cells, or starts numbers with 0.
    uncut = sum(bool(_UNCUT.search(cell)) and not is_value(cell) for cell in cells)
    cut_fractions = delimiter == "," and any(re.match(r"0\d+($|[eE ])", row[-1]) for row in even)
    headed = len(rows[0][1]) == width and not any(map(is_value, rows[0][1]))
    score = 2 * len(even) / len(rows) + 0.5 * valued - uncut / len(cells)
    if width > 1 and delimiter != " " and not (cut_fractions and not headed):
        score += 0.2
    if width == 1 and headed and re.search(r"\w[,;|\t]\w", rows[0][1][0]):
        score -= 1
    return round(score + 0.1 * headed - 0.1 * (cut_fractions and not headed), 1)


def _first_data_row(rows: list[_Row], width: int) -> int:
    even = [cells for _, cells in rows if len(cells) == width]
    later = even[len(even) // 2 :]
    numeric = [j for j in range(width) if 2 * sum(is_value(row[j]) for row in later) >= len(later)]
    if not numeric:  # all text: a name does not come up again as a value
        first = next(i for i, (_, cells) in enumerate(rows) if len(cells) == width)
        repeated = any(row[j] == even[0][j] for row in even[1:] for j in range(width))
        return first + (not repeated)
    for index, (_, cells) in enumerate(rows):
        if len(cells) != width:
            if 2 * sum(map(is_value, cells)) > len(cells) and width > 1:
                return index  # ragged, which the reader will report
            continue
        words = [j for j in numeric if not is_value(cells[j]) and cells[j] not in MISSING_WORDS]
        values = sum(is_value(cells[j]) for j in numeric)
        if index == 0 and _numbers_the_columns(cells, later):
            continue
        if not words and (values or any(cell and cell in MISSING_WORDS for cell in cells)):
            return index
        if values and (index or values >= len(words)):
            return index  # with a stray word, which the reader will report
    return len(rows)


def _numbers_the_columns(cells: list[str], later: list[list[str]]) -> bool:
    """Whether a first row is pandas' header 0, 1, 2 ... above values that are not whole."""
    labels = cells[1:] if cells[0] == "" else cells
    return labels == list(map(str, range(len(labels)))) and (
        cells[0] == "" or (len(cells) > 1 and all("." in cell for row in later for cell in row))
    )


def _header(above: list[_Row], width: int) -> tuple[list[str] | None, list[_Row]]:
    """The names among the rows above the data, and the other rows there."""
    fitting = [row for row in above if len(row[1]) == width and re.search(r"\w", "".join(row[1]))]
    if fitting:
        # The fullest, and of those the first: a row of units may follow the names.
        best = max(fitting[::-1] if width == 1 else fitting, key=lambda row: sum(map(bool, row[1])))
        cells = [f"x{cell}" if cell.isdigit() and len(cell) < 3 else cell for cell in best[1]]
        if cells[0] == "" and "index" not in cells:  # as pandas writes its index
            cells[0] = "index"
        return cells, [row for row in above if row is not best]
    if above and len(above[-1][1]) == width - 1 > 1:  # R leaves out the name of the row names
        return ["index", *above[-1][1]], above[:-1]
    if above and len(above[-1][1]) == width + 1 and above[-1][1][-1] == "":
        return above[-1][1][:-1], above[:-1]
    return None, above


def _commented_header(lines: list[str], delimiter: str, width: int) -> list[str] | None:
    """Names in a comment just above the data, where ``numpy.savetxt`` and gnuplot put them."""
    for declared in filter(None, map(_FIELDS.match, reversed(lines))):
        if len(declared[1].split()) == width:
            return declared[1].split()
    last = next((line for line in reversed(lines) if line.strip()), "")
    if not _COMMENT.match(last) or not (text := last.strip().lstrip("#%/")).strip():
        return None
    cells = split(text, delimiter)
    if len(cells) != width or any(map(is_value, cells)):
        return None
    if delimiter not in (" ", _DELIMITERS[-1]):
        return ["index" if cell == "" and last[0] == "#" else cell for cell in cells]
    telling = any(means_time(cell) or suggests_amount(cell) for cell in cells)
    return cells if telling and " " not in cells[0] else None
