"""Any log whose lines a regular expression describes. Its named groups are the columns."""

import re
import warnings

from vcapp.errors import InputError
from vcapp.io.files.support import Hints
from vcapp.io.formats.lines import Lines
from vcapp.io.formats.requests import request_columns
from vcapp.trace import Table

#: A format whose name starts so is the pattern that follows.
PREFIX = "pattern:"
#: Perl, Java and Logstash name a group without Python's P.
_BARE_NAME = re.compile(r"(\\.|\[(?:\\.|[^\]\\])*\])|\(\?<(?=[^\W\d])")
_EXAMPLE = r"(?P<time>\S+) took (?P<duration>[\d.]+)"


def as_format(pattern: str | re.Pattern[str] | None, format: str | None) -> str | None:
    """The one format that the arguments ``pattern`` and ``format`` stand for."""
    if pattern is None:
        return format
    if format is not None:
        raise InputError(
            "pattern= (--pattern) and format= (--format) exclude each other: give only one of them"
        )
    if isinstance(pattern, re.Pattern) and isinstance(pattern.pattern, str):
        flags = {"a": re.ASCII, "i": re.IGNORECASE, "x": re.VERBOSE}
        letters = "".join(letter for letter, flag in flags.items() if pattern.flags & flag)
        pattern = f"(?{letters}){pattern.pattern}" if letters else pattern.pattern
    if not isinstance(pattern, str):
        raise InputError(f"pattern must be a regular expression as text, not {pattern!r:.40}")
    _compiled(pattern)
    return PREFIX + pattern


def read_matches(pattern: str, data: bytes, hints: Hints) -> Table:
    """A row for each line in which the pattern is found. A group ``path`` also gives ``route``."""
    expression = _compiled(pattern)
    names = sorted(expression.groupindex, key=expression.groupindex.__getitem__)

    def cells(line: str) -> list[str] | None:
        found = expression.search(line)
        return None if found is None else [found[name] or "" for name in names]

    records = Lines.of(data, hints.encoding).records(cells, "match of the pattern")
    columns = records.columns(names)
    if "path" in columns:
        columns.setdefault("route", request_columns(None, None, columns["path"]).get("route"))
    return Table(
        {name: column for name, column in columns.items() if column is not None},
        records.locator(),
        raw=True,
        notes=records.notes(records.strays(lambda line: False)),
        usual=tuple(names),
    )


def _compiled(pattern: str) -> re.Pattern[str]:
    try:
        with warnings.catch_warnings(action="ignore"):
            expression = re.compile(_BARE_NAME.sub(lambda found: found[1] or "(?P<", pattern))
    except (re.error, RecursionError, OverflowError, ValueError) as error:
        raise InputError(
            f"the pattern {pattern!r} is not a valid regular expression: {error}"
        ) from None
    if not expression.groupindex:
        raise InputError(
            f"the pattern {pattern!r} has no named group: name each column, as in '{_EXAMPLE}'"
        )
    return expression
