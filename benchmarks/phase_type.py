"""Phase-type variates against Ciw, every generator against ``rvs``, and the acyclic fit."""

import contextlib
import io
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import TRACES, Result, best_time
from vcapp import HyperErlang, PhaseType, fit_distribution
from vcapp.distributions import forms, generators

STATES = 10
GOALS = {5: -847_551, 10: -822_526}


def run() -> Iterator[Result]:
    """The results against Ciw, the table of generators, and the results against line-solver."""
    rng = np.random.default_rng(0)
    moves = np.triu(rng.random((STATES, STATES)), 1)
    generator = moves - np.diag(moves.sum(axis=1) + rng.random(STATES))
    dense = PhaseType(rng.dirichlet(np.ones(STATES)), generator)
    line = forms.to_canonical(dense)
    yield _against_ciw("all moves", dense)
    yield _against_ciw("canonical form", line)
    blocks = [(1, 0.1, 0), (3, 1.5, 0.5), (3, 1, 0)]
    yield from _table("acyclic", line, reordered=True)
    yield from _table(
        "monocyclic", forms.fe_diagonal([0.09, 0.1, 0.3, 0.31, 0.1, 0.1, 0], blocks), True
    )
    yield from _table("hyper-Erlang", HyperErlang([0.1, 0.9], [2, 3], [1, 2]), reordered=False)
    yield from _acyclic_fits()


def _rvs_time(distribution: PhaseType) -> float:
    return best_time(partial(distribution.rvs, 10**6, rng=0)) / 10**6


def _against_ciw(name: str, distribution: PhaseType) -> Result:
    import ciw

    # Ciw wants the absorbing phase written out, and rows that sum to exactly 0.
    generator = distribution.generator
    whole = np.pad(generator, (0, 1))
    whole[:-1, -1] = np.maximum(-generator.sum(axis=1), 0)
    rival = ciw.dists.PhaseType([*distribution.alpha, 0.0], whole.tolist())
    theirs = best_time(lambda: [rival.sample() for _ in range(5000)]) / 5000
    ours = _rvs_time(distribution)
    return Result(
        name=f"rvs against Ciw's PhaseType, {STATES} acyclic states, {name}",
        ratio=theirs / ours,
        target="at least 300 times as fast",
        detail=f"{ours * 1e9:.0f} ns against {theirs * 1e9:,.0f} ns a value",
    )


def _table(name: str, distribution: PhaseType, reordered: bool) -> Iterator[Result]:
    fastest = _rvs_time(distribution)
    both = {"": distribution}
    if reordered:
        both["reordered "] = generators.reorder(distribution)
    for method in generators.cost_table(distribution).index:
        size = 20_000 if method in ("inversion", "acceptance_rejection") else 300_000
        times, details = [], []
        for label, form in both.items():
            times.append(best_time(partial(generators.generate, form, size, method, 0)) / size)
            uniforms, logs, _ = generators.cost(form, method)
            details.append(
                f"{label}{times[-1] * 1e9:,.0f} ns, {uniforms:.2f} uniforms, {logs:.2f} logs"
            )
        yield Result(
            name=f"{method} over rvs, {name}",
            ratio=times[0] / fastest,
            target="at least 1",
            detail="; ".join([*details, f"rvs {fastest * 1e9:.0f} ns"]),
        )


def _acyclic_fits() -> Iterator[Result]:
    from line_solver.lib.thirdparty.butools.fitting import PHFromTrace

    values = np.loadtxt(TRACES / "bellcore-gaps.txt.gz")
    values /= values.mean()
    distinct, counts = np.unique(values, return_counts=True)
    with contextlib.redirect_stdout(io.StringIO()):
        theirs = best_time(lambda: PHFromTrace(values, 5), repeats=1)
    for states, goal in GOALS.items():
        ours = best_time(partial(fit_distribution, values, "acyclic", states), repeats=2)
        likelihood = fit_distribution(values, "acyclic", states).logpdf(distinct) @ counts
        yield Result(
            name=f"{states}-state acyclic fit against a 5-state PHFromTrace, all Bellcore gaps",
            ratio=theirs / ours,
            target=f"faster, with a log-likelihood of at least {goal:,}",
            detail=f"{ours:.2f} s against {theirs:.1f} s; log-likelihood {likelihood:,.0f}",
        )
