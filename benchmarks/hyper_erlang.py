"""A 5-state hyper-Erlang fit against line-solver's ``PHFromTrace``, with and without ties."""

import contextlib
import io
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import TRACES, Result, best_time
from vcapp import PhaseType, fit_distribution
from vcapp._typing import Floats

STATES = 5
COUNT = 100_000


def run() -> Iterator[Result]:
    """One result for real gaps, which tie, and one for values that are all different."""
    path = TRACES / "bellcore-gaps.txt.gz"
    if path.exists():
        yield _compare("Bellcore gaps", np.loadtxt(path, max_rows=COUNT))
    yield _compare("lognormal, no ties", np.random.default_rng(0).lognormal(size=COUNT))


def _compare(name: str, values: Floats) -> Result:
    from line_solver.lib.thirdparty.butools.fitting import PHFromTrace

    values = values / values.mean()
    seconds = best_time(lambda: fit_distribution(values, "hyper_erlang", STATES))
    ours = fit_distribution(values, "hyper_erlang", STATES).logpdf(values).sum()
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        alpha, generator, _ = PHFromTrace(values, STATES)
    rival_seconds = time.perf_counter() - start
    theirs = PhaseType(np.ravel(alpha), generator).logpdf(values).sum()
    return Result(
        name=f"{STATES}-state hyper-Erlang fit against PHFromTrace, {name}",
        ratio=rival_seconds / seconds,
        target="at least 30 times as fast, at no worse likelihood",
        detail=(
            f"{len(values):,} values: {seconds:.3f} s against {rival_seconds:.1f} s; "
            f"log-likelihood {ours:,.2f} against {theirs:,.2f}"
        ),
    )
