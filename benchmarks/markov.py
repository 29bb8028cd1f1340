"""Fitting a MAP by EM, and sampling one, against line-solver."""

import contextlib
import io
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import TRACES, Result, best_time
from vcapp import MAP, fit_map
from vcapp._typing import Floats

STATES = 4
#: The rival's time grows with the number of gaps, and it is what limits this one.
FITTED = 10_000
DRAWN, RIVAL_DRAWN = 2_000_000, 20_000


def run() -> Iterator[Result]:
    """EM with a search over all structures on both sides; then samples of the fitted MAP."""
    gaps = np.loadtxt(TRACES / "bellcore-gaps.txt.gz", max_rows=FITTED)
    gaps /= gaps.mean()
    yield _fitting(gaps)
    yield _sampling(fit_map(gaps, STATES))


def _fitting(gaps: Floats) -> Result:
    from line_solver.lib.thirdparty.butools.fitting import MAPFromTrace

    seconds = best_time(lambda: fit_map(gaps, STATES))
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        d0, d1, _ = MAPFromTrace(gaps, STATES)
    rival_seconds = time.perf_counter() - start
    ours, theirs = (model.log_likelihood(gaps) for model in (fit_map(gaps, STATES), MAP(d0, d1)))
    return Result(
        name=f"{STATES}-state MAP by EM against MAPFromTrace",
        ratio=rival_seconds / seconds,
        target="at least 30 times as fast, at no worse likelihood",
        detail=(
            f"{len(gaps):,} Bellcore gaps: {seconds:.2f} s against {rival_seconds:.1f} s; "
            f"log-likelihood {ours:,.3f} against {theirs:,.3f}"
        ),
    )


def _sampling(model: MAP) -> Result:
    from line_solver.api.mam import map_sample
    from line_solver.lib.thirdparty.butools.map import SamplesFromMAP

    d0, d1 = np.array(model.d0), np.array(model.d1)
    rivals = {
        "map_sample": lambda: map_sample(d0, d1, RIVAL_DRAWN),
        "SamplesFromMAP": lambda: SamplesFromMAP(
            np.matrix(d0), np.matrix(d1), RIVAL_DRAWN, prec=1e-12
        ),
    }
    speeds = {name: RIVAL_DRAWN / best_time(draw) / 1e6 for name, draw in rivals.items()}
    ours = DRAWN / best_time(lambda: model.sample(DRAWN, rng=0)) / 1e6
    return Result(
        name="MAP sampling against the faster of line-solver's two samplers",
        ratio=ours / max(speeds.values()),
        target="at least 100 times as fast",
        detail=f"million gaps a second: {ours:.1f} against "
        + " and ".join(f"{speed:.3f} ({name})" for name, speed in speeds.items()),
    )
