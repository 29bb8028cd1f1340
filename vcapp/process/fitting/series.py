"""Fit a regular series for prediction: marginals, then seasons, then a base by its likelihood."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any, Literal

import numpy as np
import xarray as xr

from vcapp._display.wording import seconds
from vcapp._typing import Floats, Ints
from vcapp.cycles.periods import Period
from vcapp.errors import InputError
from vcapp.process.couplings.kinds import Coupling, couple, couple_all
from vcapp.process.diagnostics import Diagnostics
from vcapp.process.fitting.labels import with_codes
from vcapp.process.fitting.marginals import fit_marginals, judge_marginals
from vcapp.process.fitting.stretches import SeriesPart
from vcapp.process.fitting.trace_summary import gather_series
from vcapp.process.model import VCAPP
from vcapp.process.regular import observations
from vcapp.process.regular.noise import find_noise, steady
from vcapp.process.seasonal.calming import calmed
from vcapp.process.seasonal.estimate import fit_damping, fit_seasons
from vcapp.process.seasonal.finding import find_cycles
from vcapp.process.seasonal.model import SeasonalVCAPP
from vcapp.process.seasonal.smooth_marginal import smooth_marginal
from vcapp.process.solving.base_order import Wanted, solve, unbroken_to, with_guides
from vcapp.trace.statistics.correlations import correlation_array, pairwise_correlation
from vcapp.varma import VARMA
from vcapp.varma.conditioning.evidence import Evidence
from vcapp.varma.fitting.regression import fit_var

_MOST_VALUES = 300_000  # from which the base is estimated, in stretches from all over the trace
_STRETCHES = 16
_NOTED_DISTANCE = 0.02
_SAMPLED, _MOST_SAMPLES = 1 << 17, 32
_COMPACT_TOLERANCE = 0.01
_LEAST_OF_A_CYCLE = 0.95


def check(stretches: Sequence[SeriesPart], predictive: bool, calibrate: object) -> None:
    """Refuse what cannot go with seasons, or with the method "likelihood"."""
    if not stretches:
        raise InputError(
            "seasons and method='likelihood' are for a regular series, but this trace has "
            "irregular times or a 'gap': resample it to a fixed step, or leave them out"
        )
    if not predictive:
        raise InputError("seasons are fitted by their likelihood: leave out method or cycle")
    if calibrate is not None:
        raise InputError(
            "calibrate works on a base that matches correlations: leave it out, or leave out "
            "cycle and method"
        )


def fit_series(
    stretches: Sequence[SeriesPart],
    lags: Ints,
    order: tuple[int, int] | Literal["auto"],
    choices: dict[str, Any],
    sizes: Mapping[str, Any],
    kinds: Mapping[str, str],
    periods: Sequence[Period] | Literal["auto"],
) -> tuple[VCAPP, list[str]]:
    """The model and what it misses, from the checked arguments of `fit`."""
    evidence, values = gather_series(stretches, lags, choices, sizes)
    cycles, misses = _chosen_cycles(periods, stretches, values)
    kinds = {name: "quantile" if kind == "auto" else kind for name, kind in kinds.items()}
    free = [n for n in choices if choices[n] == "auto" and not sizes[n] and kinds[n] == "quantile"]
    phases = np.hstack([s.grid.phases(cycles, np.arange(s.length)) for s in stretches])
    pooled = dict(zip(choices, np.hstack(values), strict=True))
    found = {n: smooth_marginal(pooled[n], [*phases]) for n in free if n not in evidence.labelled}
    smooth = {name: marginal for name, marginal in found.items() if marginal}
    fitted = fit_marginals(evidence, choices | dict.fromkeys(free, "empirical") | smooth, sizes)
    couplings = couple_all(fitted, kinds)
    numbers = [n for n in choices if kinds[n] == "quantile" and n not in evidence.labelled]
    noise = {name: deviation for name in numbers if (deviation := find_noise(pooled[name]))}
    model = _model(couplings, noise, stretches, values, cycles, lags, order)
    model = calmed(model, {name: pooled[name] for name in noise})
    fits, _ = judge_marginals(evidence, fitted, couplings, choices)
    others = {name: marginal for name, marginal in fitted.items() if name not in smooth}
    _, missed = judge_marginals(evidence, others, couplings, choices)
    events, target = sum(evidence.lengths), evidence.correlation.at(lags).labelled()
    smoothed = [
        f"The marginal of {name!r} is smoothed, by a KS distance of {fits[name].ks:.3f}, because "
        "that predicts the series better."
        for name in smooth
        if fits[name].ks > _NOTED_DISTANCE
    ]
    notes = (*smoothed, *_seen_once(cycles, model.step or 1.0, events), *misses, *missed)
    diagnostics = Diagnostics(events, fits, target, _reached(model, events, lags), 0.0, notes)
    return model._replaced(diagnostics=diagnostics), misses + missed


def _reached(model: VCAPP, events: int, lags: Ints) -> xr.DataArray:
    """The model's correlations. With seasons, they are those of samples over the trace's times."""
    if not isinstance(model, SeasonalVCAPP):
        return model.correlation(lags.tolist())
    n, orders = min(events, _SAMPLED), {n: m.labels for n, m in model.marginals.items() if m.labels}
    sample = model.sample(n, 0, replications=min(_SAMPLED // n, _MOST_SAMPLES))
    parts = [with_codes(sample.isel(replication=r), orders) for r in sample["replication"].values]
    values = [np.array([array.values for array in part.values()], float) for part in parts]
    return correlation_array(pairwise_correlation(values, lags), lags, model.variables)


def _chosen_cycles(
    periods: Sequence[Period] | Literal["auto"],
    stretches: Sequence[SeriesPart],
    values: list[Floats],
) -> tuple[tuple[Period, ...], list[str]]:
    """The cycles to fit, from the shortest, and what the user should be warned of."""
    longest = int(np.argmax([stretch.length for stretch in stretches]))
    grid, rows = stretches[longest].grid, sum(stretch.length for stretch in stretches)
    if periods == "auto":
        return find_cycles(values[longest], grid), []
    step, misses = grid.step or 1.0, []
    for period in periods:
        if period.seconds and not grid.step:
            raise InputError(
                f"cycle={str(period)!r} is a length of time, but the data has no time column: "
                "give it one, or give the cycle as a number of steps"
            )
        steps = period.length(step) / step
        if steps < 2:
            own = f" of {seconds(step)}" if grid.step else ""
            raise InputError(f"{period.name} is shorter than two steps{own}: give a longer one")
        if rows < steps / 2:
            raise InputError(
                f"the series has {rows:,} steps, which is under half of {period.name} "
                f"({steps:,.0f} steps): give a shorter cycle, or more data"
            )
        if rows < _LEAST_OF_A_CYCLE * steps:
            misses.append(
                f"The series covers only {rows / steps:.0%} of {period.name}, so the rest of it "
                "is a smooth guess."
            )
    return tuple(sorted(periods, key=lambda period: period.length(step))), misses


def _seen_once(cycles: Sequence[Period], step: float, rows: int) -> list[str]:
    """A sentence on each cycle that the trace is too short to tell from chance."""
    return [
        f"The series is shorter than two periods of {period.name}, so what was unusual in it has "
        "become part of that season."
        for period in cycles
        if rows * step < 2 * period.length(step)
    ]


def _model(
    couplings: Mapping[str, Coupling],
    noise: dict[str, float],
    stretches: Sequence[SeriesPart],
    values: list[Floats],
    periods: Sequence[Period],
    lags: Ints,
    order: tuple[int, int] | Literal["auto"],
) -> VCAPP:
    """The model of each stretch's (k, T) ``values``, with no diagnostics."""
    joined, columns, guesses = np.hstack(values), [], []
    for own, (name, coupling) in zip(joined, couplings.items(), strict=True):
        if (wrong := observations.impossible(own, coupling.marginal, len(own))).any():
            raise InputError(
                f"{name!r} has the value {own[wrong][0]:g}, which its marginal cannot have: choose "
                "another marginal"
            )
        columns.append(observations.evidence_of(own, coupling, len(own), noise.get(name, 0.0)))
        guesses.append(
            observations.evidence_of(steady(own), coupling, len(own))
            if name in noise
            else columns[-1]
        )
    seasons = None
    if periods:
        grids = [(s.grid, s.length) for s in stretches]
        seasons = fit_seasons(columns, periods, grids, [name in noise for name in couplings])
        at = np.concatenate([seasons.at(s.grid, np.arange(s.length)) for s in stretches], axis=2)
        columns, guesses = (
            [seasons.removed(j, column, *at[:, j]) for j, column in enumerate(each)]
            for each in (columns, guesses)
        )
    guess = Evidence.side_by_side(guesses).moments()[0]
    base = _base(Evidence.side_by_side(columns), guess, [s.length for s in stretches], lags, order)
    model = VCAPP._assemble(dict(couplings), base)._replaced(_grid=stretches[0].grid, _noise=noise)
    damping = fit_damping(periods, model.step or 1.0, joined.shape[1])
    return SeasonalVCAPP(model, seasons, damping) if seasons else model


def _base(
    evidence: Evidence,
    guess: Floats,
    lengths: list[int],
    lags: Ints,
    order: tuple[int, int] | Literal["auto"],
) -> VARMA:
    """A VAR by its likelihood. Any other order then matches the completed values' correlations."""
    from scipy.stats import norm

    spans = list(pairwise(accumulate(lengths, initial=0)))
    if len(evidence.cells) and (share := _MOST_VALUES / evidence.exact.size) < 1:
        least = 20 * int(lags[-1] + 1)
        spans = [part for span in spans for part in _spread(*span, share, least)]
    plain = order != "auto" and order[1] == 0
    p = order[0] if order != "auto" and plain else unbroken_to(with_guides(lags))
    guesses = [guess[start:stop] for start, stop in spans]
    base, completed = fit_var([evidence.between(*span) for span in spans], p, guesses)
    if plain:
        return base
    guided = with_guides(lags)
    measured = pairwise_correlation([part.T for part in completed], guided)
    normal = couple("z", norm(), "quantile")
    wanted = Wanted(guided, measured, np.ones(len(guided)), _COMPACT_TOLERANCE)
    return solve({str(j): normal for j in range(base.dimension)}, wanted, order)[1]


def _spread(start: int, stop: int, share: float, least: int) -> list[tuple[int, int]]:
    """Evenly spread parts of a span, which make up this share of it."""
    count = int(np.clip(share * (stop - start) // least, 1, _STRETCHES))
    size = max(int(share * (stop - start) / count), least)
    return [(a, min(a + size, stop)) for a in range(start, stop, -(-(stop - start) // count))]
