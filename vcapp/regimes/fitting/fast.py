"""Fit the fast part: find each event's contexts in the trace, and then each variable's tables."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from vcapp._typing import Floats, Ints
from vcapp.regimes import _kernels as kernels
from vcapp.regimes.cell_chain import bookkeeping, budget_classes, context_size, required_means
from vcapp.regimes.chain import BUDGETS, HISTORY, CellChoice, Context
from vcapp.regimes.fitting.boosting import Booster, Candidate
from vcapp.regimes.fitting.coding import CutVariable
from vcapp.regimes.fitting.slow import Levels, classes
from vcapp.regimes.runs import RunSequence

#: The entries of all tables of a model, which bounds its file; what the rest of a variable takes
#: of that; and the least that a variable's tables get.
_ENTRIES, _OVERHEAD, _FEWEST_ENTRIES = 250_000, 6000, 2400
#: The tables are fitted to at most so many events and values, in stretches of this length.
_EVENTS, _VALUES, _STRETCH = 150_000, 600_000, 512
_FAR_LAGS_UP_TO = 4  # variables; with more, only a variable's own cells count beyond lag 1


def fit_tables(
    variables: Sequence[CutVariable],
    runs: RunSequence,
    levels: Sequence[Levels],
    usable: np.ndarray,
) -> list[CellChoice]:
    """Each variable's cells with their tables, fitted to the ``usable`` events."""
    cells, rows = _observed(variables, runs, levels)
    k, events = len(variables), np.flatnonzero(usable)
    if (excess := len(events) / min(_EVENTS, _VALUES / k)) > 1:
        stretches = np.arange(len(events)) // _STRETCH
        events = events[stretches % excess < 1]

    def read(chosen: Ints, context: Context) -> Candidate:
        links = _links(context, variables, context_size(context, cells, runs))
        return Candidate(rows[context._replace(lag=0).offset(k)][chosen - context.lag], links)

    room = max(_ENTRIES - k * _OVERHEAD, k * _FEWEST_ENTRIES)
    left = sum(len(own.choices) for own in cells)
    for v, variable in enumerate(variables):
        chosen, choices = events[~variable.is_peak[events]], cells[v].choices
        if len(choices) and len(chosen):
            booster = Booster(variable.events[chosen], choices)
            entries = room * len(choices) // left
            bias, tables = booster.fit(_contexts(v, variables), partial(read, chosen), entries)
            cells[v] = replace(cells[v], bias=bias, tables=tables)
        room, left = room - sum(t.weights.size for t in cells[v].tables), left - len(choices)
    return cells


def _observed(
    variables: Sequence[CutVariable], runs: RunSequence, levels: Sequence[Levels]
) -> tuple[list[CellChoice], np.ndarray]:
    """The cells with their levels and budget classes, and the trace's rows as (slots, events).

    In the trace, each run spends exactly its budget. Tables that learnt that would force odd values
    on the end of a sampled run, so each budget is given an error of one event's standard deviation.
    """
    k, rows = len(variables), runs.script.copy()
    cells = [
        replace(v.cells, levels=own.means.round(4))
        for v, own in zip(variables, levels, strict=True)
    ]
    for v, variable in enumerate(variables):
        rows[:, Context("cell", v).offset(k)] = variable.events
    deviations = np.array([own.deviations[own.of_runs] for own in levels])
    errors = deviations * np.random.default_rng(0).standard_normal(deviations.shape)
    required = np.empty((k, runs.events), np.uint16)
    errors = np.rint(errors * kernels.AMOUNT_UNIT).astype(np.int64)
    kernels.observe(rows, bookkeeping(cells), errors, required)
    rows = np.ascontiguousarray(rows.T)
    for v, steps in enumerate(required):
        means = np.sort(required_means()[steps[:: len(steps) // 20_000 | 1]])
        edges = (1.01 * means[:-1][np.diff(classes(means, BUDGETS)) > 0]).round(6)  # between steps
        cells[v] = replace(cells[v], budget_edges=edges)
        rows[Context("budget", v).offset(k)] += budget_classes(edges)[steps]
    return cells, rows


def _contexts(v: int, variables: Sequence[CutVariable]) -> list[Context]:
    """What may bear on variable v. The nearest come first."""
    k = len(variables)
    nearest = [(v - back) % k for back in range(k)]
    found = [Context("cell", other) for other in reversed(range(v))]
    found += [Context("peak", other) for other in nearest if variables[other].is_peak.any()]
    for lag in range(1, HISTORY + 1):
        far = lag > 1 and k > _FAR_LAGS_UP_TO
        found += [Context("cell", other, lag) for other in ([v] if far else nearest)]
    for other in nearest if k <= 2 * _FAR_LAGS_UP_TO else [v]:
        slots = ("average", "level", "budget") if variables[other].ordered else ("level",)
        found += [Context(slot, other) for slot in slots]
    return [*found, Context("regime")]


def _links(context: Context, variables: Sequence[CutVariable], size: int) -> Floats:
    variable, links = variables[context.variable], np.ones(size)
    if context.slot == "regime" or not variable.ordered:
        links[:] = 0
    elif context.slot == "budget":
        links[BUDGETS - 1 :: BUDGETS] = 0
    elif context.slot == "cell" and variable.cells.missing:
        links[0] = 0
    links[-1] = 0
    return links
