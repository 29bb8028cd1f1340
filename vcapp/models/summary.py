"""A model's summary: a heading of facts, a few tables and notes, as text and as HTML."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._display.wording import printable
from vcapp.distributions import Distribution

_WIDTH = 78


@dataclass(frozen=True, repr=False)
class Summary:
    """The result of `Model.summary`. It prints as text, and displays as HTML in a notebook.

    Examples
    --------
    >>> import vcapp
    >>> summary = vcapp.MAP.poisson(100).summary()
    >>> round(float(summary.tables["Marginal distributions"].loc["gap", "mean"]), 6)
    0.01
    """

    #: The model's name.
    title: str
    #: The facts in the heading, as text.
    facts: Mapping[str, str]
    #: The tables, by their titles.
    tables: Mapping[str, pd.DataFrame]
    #: Sentences that follow the tables.
    notes: tuple[str, ...] = ()

    def adding(
        self, facts: Mapping[str, str] = {}, tables: Mapping[str, pd.DataFrame] = {}
    ) -> "Summary":
        """Add facts and tables, as the ``summary`` method of a subclass of `Model` may.

        Parameters
        ----------
        facts : dict of str, optional
            More facts for the heading, by name.
        tables : dict of DataFrame, optional
            More tables, by title.

        Returns
        -------
        Summary
            A new summary.
        """
        return replace(self, facts={**self.facts, **facts}, tables={**self.tables, **tables})

    def as_text(self) -> str:
        """Format the summary as plain text.

        Returns
        -------
        str
            The text.
        """
        tight = (
            line for table in self.tables.values() for line in table_as_text(table).split("\n")
        )
        width = max([_WIDTH, *map(len, tight)])
        half = (width - 4) // 2
        cells = [f"{name}: {value:>{half - len(name) - 2}}" for name, value in self.facts.items()]
        lines = [self.title.center(width), "=" * width]
        lines += ["    ".join(cells[at : at + 2]) for at in range(0, len(cells), 2)]
        for title, table in self.tables.items():
            heading, *rows = table_as_text(table, width).split("\n")
            lines += ["=" * width, title.center(width), heading, "-" * width, *rows]
        lines += ["=" * width, *(textwrap.fill(note, width) for note in self.notes)]
        return printable("\n".join(line.rstrip() for line in lines))

    def as_html(self) -> str:
        """Format the summary as HTML.

        Returns
        -------
        str
            A fragment of HTML.
        """
        cells = [f"<th>{escape(n)}</th><td>{escape(v)}</td>" for n, v in self.facts.items()]
        rows = "".join(f"<tr>{''.join(cells[at : at + 2])}</tr>" for at in range(0, len(cells), 2))
        parts = [f"<p><b>{escape(self.title)}</b></p><table>{rows}</table>"]
        for title, table in self.tables.items():
            parts.append(f"<p><b>{escape(title)}</b></p>{_cells(table).to_html(border=0)}")
        return "".join([*parts, *(f"<p>{escape(note)}</p>" for note in self.notes)])

    __repr__ = as_text
    _repr_html_ = as_html


def summarise(
    name: str,
    rate: float | None,
    marginals: Mapping[str, Distribution],
    correlation: xr.DataArray,
    record: Any,
) -> Summary:
    """The part of a summary that every model has. ``record`` is its diagnostics, or None."""
    facts = {"Variables": f"{len(marginals):,}"}
    if rate is not None:
        facts["Events a second"] = f"{rate:,.6g}"
    if record is not None:
        facts["Events fitted"] = f"{record.events:,}"
        facts["Largest KS distance"] = f"{record.ks:.4f}"
        facts["Largest correlation error"] = f"{correlation_error(record):.4f}"
    rows = {
        variable: [np.nan] * 4 if each.labels else [each.mean(), each.std(), *each.ppf([0.5, 0.99])]
        for variable, each in marginals.items()
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["mean", "std", "median", "99%"])
    forms = pd.DataFrame({"form": map(described, marginals.values())}, index=table.index)
    lags = [f"lag {lag}" for lag in correlation["lag"].values[1:]]
    own = correlation.values[1:].diagonal(axis1=1, axis2=2).T.round(3) + 0.0
    tables = {
        "Marginal distributions": table,
        "Their forms": forms,
        "Autocorrelation": pd.DataFrame(own, correlation["source"].values, lags),
    }
    if 1 < len(marginals) <= 8:
        names = correlation["source"].values
        within = correlation.values[0].round(3) + 0.0
        tables["Correlation within an event"] = pd.DataFrame(within, names, names)
    return Summary(name, facts, tables, record.notes if record else ())


def correlation_error(record: Any) -> float:
    """The largest difference between a fitted model's correlation and its trace's."""
    return float(np.abs(record.reached.values - record.target.values).max())


def described(marginal: Distribution) -> str:
    """A distribution's class and size, without its moments."""
    return f"{type(marginal).__name__}: {marginal._describe()}"


def table_as_text(table: pd.DataFrame, width: int = 0) -> str:
    """A table with its numbers aligned right and its words left. Numbers spread to ``width``."""
    numeric = np.array([False, *(dtype.kind in "iuf" for dtype in table.dtypes)])
    rows = [["", *map(str, table.columns)], *([*map(str, r)] for r in _cells(table).itertuples())]
    rows = [[*map(printable, row)] for row in rows]
    widths = np.array([max(map(len, column)) for column in zip(*rows, strict=True)])
    widths[numeric] += max(width - (widths + 2).sum() + 2, 0) // max(numeric.sum(), 1)
    columns = list(zip(np.where(numeric, ">", "<"), widths, strict=True))
    return "\n".join(
        "  ".join(f"{c:{side}{w}}" for c, (side, w) in zip(row, columns, strict=True)).rstrip()
        for row in rows
    )


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    """Each cell as text. Numbers that have been rounded to three decimals all show three."""

    def column(values: pd.Series) -> pd.Series:
        if values.dtype.kind != "f":
            return values.astype(str)
        rounded = values.abs().max() <= 1 and values.equals(values.round(3))
        return values.map(("{:.3f}" if rounded else "{:.6g}").format).where(values.notna(), "-")

    return table.apply(column)
