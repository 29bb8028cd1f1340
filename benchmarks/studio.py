"""A click in the studio on a million events, against line-solver's 5-state fit on 100,000."""

import contextlib
import io
import threading
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import TRACES, Result
from vcapp.distributions import ks_distance
from vcapp.studio import summaries
from vcapp.studio.session import Session
from vcapp.studio.views.marginal_plots import Picture

STATES = 5
RIVAL_COUNT = 100_000
#: The quantiles of the gaps at which the histogram is clicked, one after the other.
CLICKS = (0.02, 0.2, 0.4, 0.6, 0.8, 0.98)


def run() -> Iterator[Result]:
    """The slowest click, from the event to all that is drawn; and the size of that."""
    from line_solver.lib.thirdparty.butools.fitting import PHFromTrace

    gaps = np.loadtxt(TRACES / "bellcore-gaps.txt.gz")
    session = Session({"gap": gaps}, model="auto")
    bench, events = session.workbench, session.settings.events

    def picture() -> Picture:
        fit, ordered = session.marginal("gap"), bench.ordered("gap", events)
        ks_distance(fit, bins := bench.bins("gap", events))
        return Picture.of(ordered, fit, summaries.whole_window(ordered, log=True), bins)

    def clicks(within: float) -> list[float]:
        times = []
        for at in np.quantile(gaps, CLICKS):
            start = time.perf_counter()
            session.add_peak("gap", at, at * within)
            picture()
            times.append(time.perf_counter() - start)
        return times

    drawn, automatic = picture(), session.settings  # as when the step opens
    times = clicks(0.1)
    session.choose_method("gap", "auto")
    search = threading.Thread(target=bench.fitted, args=[automatic])
    search.start()
    time.sleep(1)
    meanwhile = clicks(0.12)
    assert search.is_alive()
    search.join()

    first = gaps[:RIVAL_COUNT] / gaps[:RIVAL_COUNT].mean()
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        PHFromTrace(first, STATES)
    rival = time.perf_counter() - start
    yield Result(
        name=f"a click in the studio against a {STATES}-state PHFromTrace",
        ratio=rival / max(times),
        target="at least 10 times as fast",
        detail=(
            f"the slowest of {len(times)} clicks on {len(gaps):,} Bellcore gaps: "
            f"{max(times):.3f} s, against {rival:.1f} s on {RIVAL_COUNT:,}"
        ),
    )
    yield Result(
        name="the same while fit_auto runs in the background",
        ratio=rival / max(meanwhile),
        target="at least 10 times as fast",
        detail=f"the slowest click: {max(meanwhile):.3f} s",
    )
    numbers = sum(len(c) for plot in (drawn.bars, drawn.peaks, drawn.tail) for c in plot.values())
    yield Result(
        name="events for each number that a click sends to the browser",
        ratio=len(gaps) / numbers,
        target="summaries, not events",
        detail=f"{numbers:,} numbers for {len(gaps):,} events",
    )
