"""A web log's ``method`` and ``path`` as variables, with few enough labels for a model."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from posixpath import splitext
from typing import Self, TypeAlias

import pandas as pd

from vcapp._display.wording import counted
from vcapp.io.formats.requests import each, route_of
from vcapp.trace import Table
from vcapp.trace.parsing.columns import MOST_CATEGORIES
from vcapp.trace.parsing.table import Opener

#: Whether to read paths, or the paths that must not be merged.
Paths: TypeAlias = bool | Collection[str]
MOST_PATHS = 100
#: A path with an id is kept as it is if it has so many requests, and its route has no other.
_FIXED = 5
_NOTE = "In 'path', queries were left out and ids became {id}."


@dataclass(frozen=True)
class Folding:
    """Which label stands for each path. A rare one joins a similar one that the server does have.

    Examples
    --------
    >>> import pandas as pd
    >>> from vcapp.io.formats.paths import Folding
    >>> Folding.of(pd.Series(["/item/1?ref=mail", "/item/2", "/cart"])).label("/item/3")
    '/item/{id}'
    """

    #: The label of each route that has one of its own.
    common: Mapping[str, str]
    #: The label of the other routes, by their `_kind`, and under None for any other kind.
    stand_ins: Mapping[tuple[str, str] | None, str]
    note: str

    @classmethod
    def of(cls, paths: pd.Series) -> Self:
        """The folding that leaves these paths with at most `MOST_PATHS` labels."""
        counts = paths.value_counts().sort_index()
        rows = pd.DataFrame({"n": counts.to_numpy(), "path": counts.index.str.split("?").str[0]})
        routes = rows.groupby(rows["path"].map(route_of)).agg(
            n=("n", "sum"), spellings=("path", "nunique"), path=("path", "first")
        )
        routes = routes.sort_values("n", ascending=False, kind="stable")
        fixed = (routes["spellings"] == 1) & (routes["n"] >= _FIXED)
        fixed &= routes["path"].str.fullmatch(r"/[^;#/][^;#]*")
        labels = routes["path"].where(fixed, routes.index)
        note = _NOTE
        if len(routes) <= MOST_PATHS:
            return cls(labels.to_dict(), {None: labels.iloc[0]}, note)
        common = MOST_PATHS * 3 // 4
        kinds: dict[tuple[str, str] | None, list[str]] = {}
        for route in routes.index[common:]:
            kinds.setdefault(_kind(route), []).append(route)
        sizes = routes["n"].to_dict()
        ranked = sorted(kinds, key=lambda kind: -sum(sizes[route] for route in kinds[kind]))
        stand_ins = {kind: labels[kinds[kind][0]] for kind in ranked[: MOST_PATHS - common]}
        stand_ins[None] = stand_ins[next(reversed(stand_ins))]
        share = routes["n"].iloc[common:].sum() / routes["n"].sum()
        note += (
            f" The {counted(len(routes) - common, 'rarest path')} ({share:.1%} of the requests) "
            f"were merged into {len(stand_ins) - 1} of them, by first folder and extension."
        )
        return cls(labels.iloc[:common].to_dict(), stand_ins, note)

    def keeping(self, routes: Iterable[str], paths: pd.Series) -> Self:
        """The folding in which these routes have labels of their own too."""
        common = {**{route: route for route in routes}, **self.common}
        share = 1 - each(paths.dropna(), route_of).isin(common).mean()
        rare = f" Rare paths ({share:.1%} of the requests) were merged into similar ones."
        return replace(self, common=common, note=_NOTE + rare * bool(share))

    def label(self, path: str) -> str:
        """The label of any path, seen before or not."""
        route = route_of(path)
        return self.common.get(route) or self.stand_ins.get(_kind(route), self.stand_ins[None])

    def applied(self, table: Table) -> Table:
        """The table with these labels as ``path``, which is a variable even if it is constant."""
        if "path" not in table.columns:
            return table
        columns = {**table.columns, "path": each(table.columns["path"], self.label)}
        added = ["path"]
        if "method" in columns and not (columns["method"] == "GET").all():
            added.insert(0, "method")
        usual = table.usual and tuple(dict.fromkeys([*added, *table.usual]))
        notes = (*table.notes, self.note)
        return replace(table, columns=columns, usual=usual, required=tuple(added), notes=notes)


def with_paths(table: Table, kept: Paths = True) -> Table:
    """A web log with its paths as a variable. Any other table stays as it is."""
    return _folding(table, kept).applied(table) if _hides_paths(table) else table


def parts_with_paths(parts: Sequence[Opener], head: Table, kept: Paths) -> Sequence[Opener]:
    """The same for a log in parts, whose ``head`` decides which paths are rare."""
    if not _hides_paths(head):
        return parts
    folding = _folding(head, kept)
    return [partial(_opened, part, folding) for part in parts]


def _folding(table: Table, kept: Paths) -> Folding:
    folding = Folding.of(paths := table.columns["path"])
    if not isinstance(kept, Collection):
        return folding
    return folding.keeping([kept] if isinstance(kept, str) else kept, paths)


def _opened(part: Opener, folding: Folding) -> Table:
    return folding.applied(part())


def _hides_paths(table: Table) -> bool:
    """Whether the table has requests whose paths would not be a variable unasked."""
    if table.settled or "path" not in table.columns or not {"method", "route"} & {*table.columns}:
        return False
    paths = table.columns["path"].dropna()
    if pd.api.types.infer_dtype(paths) != "string" or not paths.str.startswith("/").any():
        return False
    return "path" not in table.usual if table.usual else paths.nunique() > MOST_CATEGORIES


def _kind(route: str) -> tuple[str, str]:
    folder, inside, _ = route.removeprefix("/").partition("/")
    return folder if inside else "", splitext(route)[1]
