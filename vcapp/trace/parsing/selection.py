"""The columns that the user names, in any case and with any padding."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypeAlias

from vcapp.errors import InputError
from vcapp.trace.parsing.table import tidy

#: What the arguments ``columns`` and ``time`` take.
Columns: TypeAlias = str | Iterable[str] | None
Time: TypeAlias = str | Literal[False] | None


def listed(names: Iterable[str]) -> str:
    """The first names, for a message."""
    names = list(names)
    return ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")


def matches(name: str, names: Iterable[str]) -> list[str]:
    """The name itself, or else those that differ from it only in case and padding."""
    names = list(names)
    folded = tidy(name).casefold()
    return [name] if name in names else [other for other in names if other.casefold() == folded]


def resolve(name: Any, names: Iterable[str]) -> str:
    """The one of ``names`` that the user means by ``name``."""
    found = matches(name, names) if isinstance(name, str) else []
    if len(found) != 1:
        raise InputError(f"there is no column {name!r}: choose from {listed(names)}")
    return found[0]


def chosen(columns: Columns, names: Sequence[str]) -> list[str] | None:
    """Those of ``names`` that the argument ``columns`` stands for, in its order."""
    if columns is None:
        return None
    several = isinstance(columns, Iterable) and not isinstance(columns, str)
    given = list(columns) if several else [columns]
    if not given:
        raise InputError(f"columns is empty: choose from {listed(names)}")
    return list(dict.fromkeys(resolve(name, names) for name in given))
