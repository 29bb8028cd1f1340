"""The flat text file that the C++ sampler reads. docs/reference/sampler-file.md has its grammar.

It holds tables in place of parameters, so that every marginal runs with no special functions.
"""

import zlib
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any
from urllib.parse import quote

import numpy as np

from vcapp._files import FilePath, as_path
from vcapp._typing import Floats
from vcapp.distributions import Distribution, Series, as_distribution
from vcapp.errors import InputError
from vcapp.io.files.compression import compression_of
from vcapp.io.files.streams import check_writable, open_output
from vcapp.markov import MAP
from vcapp.process import VCAPP
from vcapp.process.couplings.kinds import Coupling, couple
from vcapp.process.couplings.transfer import Transfer
from vcapp.varma import VARMA
from vcapp.varma.state_space import StateSpace, square_root

FORMAT = "vcapp-sampler"
VERSION = 1

_LARGEST = 1e100


def export(model: Any, path: FilePath) -> None:
    """Write what the C++ sampler needs. The file appears whole or not at all.

    ``model`` is a ``VCAPP``, a ``MAP``, or a distribution, which gives independent values of the
    variable ``gap`` (or ``value``, if they are text or may be negative).
    """
    check_writable(path)
    if compression_of(as_path(path)):
        raise InputError(f"the C++ sampler reads no compressed file: drop the suffix of {path}")
    text = "".join(f"{line}\n" for line in [f"{FORMAT} {VERSION}", *_process(model)]).encode()
    with open_output(path) as file:
        file.write(text + f"end {zlib.crc32(text)}\n".encode())


def _process(model: Any) -> Iterator[str]:
    if isinstance(model, MAP):
        yield "process markov"
        yield from _variable("gap", model.marginal)
        yield from _chain(model)
        return
    if isinstance(model, VCAPP) and not model._seasons:
        couplings, base = model._couplings, model.base
    elif hasattr(type(model), "cdf"):
        couplings, base = _independent(as_distribution(model)), VARMA(None, None, np.eye(1))
    else:
        raise InputError(
            f"the C++ sampler runs a VCAPP, a MAP or a distribution, not a {type(model).__name__}"
        )
    yield "process coupled"
    yield from _base(base.state_space.well_conditioned)
    for name, coupling in couplings.items():
        yield from _variable(name, coupling.marginal)
        yield from _coupling(coupling)


def _independent(marginal: Distribution) -> dict[str, Coupling]:
    name = "gap" if marginal.labels is None and marginal.support()[0] >= 0 else "value"
    if marginal.has_series:
        return {name: Coupling(marginal, "series")}
    return {name: couple(name, marginal, "quantile")}


def _variable(name: str, marginal: Distribution) -> Iterator[str]:
    kind = "text" if marginal.labels is not None else "integer" if marginal.integer else "real"
    yield f"variable {_text(name)} {kind} mean {_numbers([marginal.mean()])}"
    if marginal.labels is not None:
        yield " ".join([f"labels {len(marginal.labels)}", *map(_text, marginal.labels)])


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
        parts = [f"{r[0]} {r[-1] + 1 - r[0]} {_numbers(row[r[0] : r[-1] + 1])}" for r in runs]
        yield " ".join([str(len(runs)), *parts])


def _coupling(coupling: Coupling) -> Iterator[str]:
    yield f"coupling {coupling.kind}"
    if coupling.kind == "quantile":
        yield from _table(coupling.transfer)
        return
    series = coupling.series
    yield f"choices {len(series)}"
    yield _numbers(Transfer.steps(series.means, series.weights).knots[1:-1])
    if coupling.kind == "series":
        yield from _series(series)
    else:
        for branch in coupling.branches:
            yield from _table(branch)


def _table(transfer: Transfer) -> Iterator[str]:
    pieces, terms = transfer.coefficients.shape
    yield f"table {pieces} {terms}"
    yield _numbers(transfer.knots)
    rows = transfer.coefficients.copy()  # rounding errors must not make the quantile fall
    rows[:, 0] = np.maximum.accumulate(rows[:, 0])
    rows[rows[:, 1:].sum(axis=1) < 0, 1:] = 0
    yield from map(_numbers, rows)


def _series(series: Series) -> Iterator[str]:
    yield f"phases {'geometric' if series.geometric else 'exponential'}"
    for constant, (first, end) in zip(series.constants, pairwise(series.starts), strict=True):
        stages = [f"{series.shapes[i]} {_numbers([series.rates[i]])}" for i in range(first, end)]
        yield " ".join([_numbers([constant]), str(len(stages)), *stages])


def _chain(model: MAP) -> Iterator[str]:
    yield f"chain {model.states}"
    yield _numbers(model.event_stationary)
    for silent, events in zip(model.d0, model.d1, strict=True):
        moves = [
            f"{kind} {target} {_numbers([rates[target]])}"
            for kind, rates in (("silent", silent), ("event", events))
            for target in np.flatnonzero(rates > 0)
        ]
        yield " ".join([str(len(moves)), *moves])


def _numbers(values: Iterable[float]) -> str:
    """With every digit. Subnormal numbers become 0, as some C++ libraries refuse to read them."""
    array = np.asarray(values, dtype=np.float64)
    if not (largest := np.abs(array).max(initial=0)) <= _LARGEST:
        raise InputError(
            f"the C++ sampler takes numbers up to 1e100, but this model has {largest:g}: "
            "use another unit"
        )
    array = np.where(np.abs(array) < np.finfo(np.float64).tiny, 0.0, array)
    return " ".join(repr(value).removesuffix(".0") for value in array.tolist())


def _text(text: str) -> str:
    """One word with nothing in it that a reader, a shell or a compiler would act on."""
    return f'"{quote(text, safe="", errors="backslashreplace")}"'
