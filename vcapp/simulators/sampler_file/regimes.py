"""A regime model without its rules, in the whole numbers that Python's kernels use too."""

from collections.abc import Iterator

import numpy as np

from vcapp.distributions import Distribution
from vcapp.regimes import RegimeModel
from vcapp.regimes.cell_chain import bookkeeping, budget_classes, log_odds_lines, usual_depth
from vcapp.regimes.chain import CellChoice, Context
from vcapp.regimes.runs import RunSequence
from vcapp.regimes.sampler import value_tables
from vcapp.simulators.sampler_file.words import (
    Declared,
    Written,
    integers,
    line,
    numbers,
    pieces,
    text,
)


def regimes(model: RegimeModel) -> Written:
    """Each variable's cells, then the slow part, then each variable's choices."""
    marginals = model.marginals
    variables = {name: Declared.of(name, marginals[name]) for name in model.variables}
    lines = ["process regimes", f"variables {len(variables)}"]
    for name, variable in variables.items():
        cells = model.cells[name]
        lines += [*variable.lines(), *_cells(cells), *_values(marginals[name], cells)]
    lines += [line("order", *map(text, model.cells)), *_runs(model.runs)]
    for cells in model.cells.values():
        lines += _choices(cells)
    return Written(variables, lines)


def _cells(own: CellChoice) -> Iterator[str]:
    books = bookkeeping([own]).reshape(-1, 4)
    yield line("cells", len(own.shares), integers(books[: len(own.shares), :3]))
    yield line("levels", len(own.levels), integers(books[: len(own.levels), 3]))
    classes = budget_classes(own.budget_edges)
    edges = np.searchsorted(classes, np.arange(classes[-1]), "right")
    yield line("budgets", len(edges), integers(edges))


def _values(marginal: Distribution, own: CellChoice) -> Iterator[str]:
    spans, _, rows = value_tables(marginal, own)
    yield from pieces(rows[:-1])  # the last stands for missing values
    yield line("spans", "missing" if own.missing else "complete", numbers(spans[own.missing :]))


def _runs(runs: RunSequence) -> Iterator[str]:
    yield line("runs", len(runs.regimes), runs.length, runs.events, runs.count)
    yield integers(runs.regimes)
    for levels, peaks in zip(runs.levels, runs.peaks, strict=True):
        yield integers(levels)
        events = np.flatnonzero(peaks)
        yield line("peaks", len(events), integers(np.column_stack([events, peaks[events]])))
    yield line("joints", len(runs.joints), integers(runs.joints))
    yield "apart" if runs.apart else "adjacent"


def _choices(own: CellChoice) -> Iterator[str]:
    nodes = np.column_stack([own.choices, *log_odds_lines(own)])
    yield line("choices", len(nodes), max(usual_depth(own), 1), integers(nodes))
    yield line("tilt", len(own.tilt), integers(own.tilt))
    plain = [table for table in own.tables if not len(table.splits)]
    trees = [table for table in own.tables if len(table.splits)]
    yield f"tables {len(plain)}"
    for table in plain:
        yield line(_context(table.contexts[0]), len(table.weights), integers(table.weights))
    yield f"trees {len(trees)}"
    for tree in trees:
        yield str(len(tree.splits))
        for context, *rest in tree.splits:
            yield line(_context(tree.contexts[context]), integers(rest))
        yield line(len(tree.weights), integers(tree.weights))


def _context(context: Context) -> str:
    return line(context.slot, context.variable * (context.slot != "regime"), context.lag)
