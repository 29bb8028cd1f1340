"""The processes of version 1: a VCAPP, independent values, and a MAP."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from vcapp._typing import Floats
from vcapp.distributions import Distribution, Series
from vcapp.markov import MAP
from vcapp.process.couplings.kinds import Coupling, couple
from vcapp.process.couplings.transfer import Transfer
from vcapp.simulators.sampler_file.words import Declared, Written, numbers
from vcapp.varma import VARMA
from vcapp.varma.state_space import StateSpace, square_root


def coupled(couplings: Mapping[str, Coupling], base: VARMA) -> Written:
    """A base with a coupling for each variable."""
    variables = {name: Declared.of(name, own.marginal) for name, own in couplings.items()}
    lines = ["process coupled", *_base(base.state_space.well_conditioned)]
    for name, coupling in couplings.items():
        lines += [*variables[name].lines(), *_coupling(coupling)]
    return Written(variables, lines, 1)


def independent(marginals: Mapping[str, Distribution]) -> Written:
    """Independent values, as a base with no state."""
    couplings = {
        name: Coupling(own, "series") if own.has_series else couple(name, own, "quantile")
        for name, own in marginals.items()
    }
    return coupled(couplings, VARMA(None, None, np.eye(len(couplings))))


def markov(model: MAP) -> Written:
    """A Markovian arrival process."""
    gap = Declared.of("gap", model.marginal)
    return Written({"gap": gap}, ["process markov", *gap.lines(), *_chain(model)], 1)


def _base(process: StateSpace) -> Iterator[str]:
    """The base, rescaled so that each variable has the variance 1."""
    (k, n), scales = process.output.shape, 1 / process.deviations
    state_scales = np.tile(scales, n // k) if process.is_history else np.ones(n)
    yield f"base {k} {n} {'history' if process.is_history else 'general'}"
    yield from _matrix("output", scales[:, None] * process.output / state_scales)
    yield from _matrix("noise", scales[:, None] * square_root(process.cov))
    if not process.is_history:
        yield from _matrix("transition", process.transition)
        yield from _matrix("gain", process.gain / scales)
    yield from _matrix("start", state_scales[:, None] * square_root(process.state_covariance))


def _matrix(name: str, rows: Floats) -> Iterator[str]:
    """Each row as runs of (first column, length, values), which leave out long stretches of 0."""
    yield name
    for row in rows:
        used = np.flatnonzero(row)
        runs = np.split(used, np.flatnonzero(np.diff(used) > 4) + 1) if len(used) else []
        parts = [f"{r[0]} {r[-1] + 1 - r[0]} {numbers(row[r[0] : r[-1] + 1])}" for r in runs]
        yield " ".join([str(len(runs)), *parts])


def _coupling(coupling: Coupling) -> Iterator[str]:
    yield f"coupling {coupling.kind}"
    if coupling.kind == "quantile":
        yield from _table(coupling.transfer)
        return
    series = coupling.series
    yield f"choices {len(series)}"
    yield numbers(Transfer.steps(series.means, series.weights).knots[1:-1])
    if coupling.kind == "series":
        yield from _series(series)
    else:
        for branch in coupling.branches:
            yield from _table(branch)


def _table(transfer: Transfer) -> Iterator[str]:
    pieces, terms = transfer.coefficients.shape
    yield f"table {pieces} {terms}"
    yield numbers(transfer.knots)
    rows = transfer.coefficients.copy()  # rounding errors must not make the quantile fall
    rows[:, 0] = np.maximum.accumulate(rows[:, 0])
    rows[rows[:, 1:].sum(axis=1) < 0, 1:] = 0
    yield from map(numbers, rows)


def _series(series: Series) -> Iterator[str]:
    yield f"phases {'geometric' if series.geometric else 'exponential'}"
    for constant, (first, end) in zip(series.constants, pairwise(series.starts), strict=True):
        stages = [f"{series.shapes[i]} {numbers([series.rates[i]])}" for i in range(first, end)]
        yield " ".join([numbers([constant]), str(len(stages)), *stages])


def _chain(model: MAP) -> Iterator[str]:
    yield f"chain {model.states}"
    yield numbers(model.event_stationary)
    for silent, events in zip(model.d0, model.d1, strict=True):
        moves = [
            f"{kind} {target} {numbers([rates[target]])}"
            for kind, rates in (("silent", silent), ("event", events))
            for target in np.flatnonzero(rates > 0)
        ]
        yield " ".join([str(len(moves)), *moves])
