"""What in a trace itself can mislead a model: quiet starts, pauses, zeros, trends."""

import numpy as np
import xarray as xr

from vcapp._display.wording import counted, number, percent, quoted, seconds
from vcapp.trace import is_text
from vcapp.trace.dataset import present

#: A start is quiet if its events are this many times as far apart as the later ones...
_QUIETER = 4.0
#: ... and it takes this share of the trace's time.
_LONG = 0.05
#: Whole numbers below this are taken for codes or flags, whose 0 is no missing size.
_CODES = 10


def quirks(trace: xr.Dataset, arrivals: str | None, service: str | None) -> list[str]:
    """Sentences about the trace; ``arrivals`` and ``service`` name the queue's variables."""
    notes = []
    for name, array in trace.items():
        values = present(array.values)
        if is_text(values):
            continue
        if name == arrivals:
            notes += _quiet_start(values) or _pause(values) or _outliers(values)
        if name == "gap":
            notes += _ties(values)
        elif name == service or values.dtype.kind == "f" or values.max() >= _CODES:
            notes += _zeros(str(name), values)
    return notes


def _quiet_start(gaps: np.ndarray) -> list[str]:
    """The likeliest change of a Poisson rate, if no later stretch is nearly as quiet."""
    n, times = len(gaps), np.cumsum(gaps, dtype=float)
    count = np.arange(1, n // 2 + 1)
    before, after = times[count - 1] / count, (times[-1] - times[count - 1]) / (n - count)
    (eligible,) = np.nonzero(
        (after > 0) & (before >= _QUIETER * after) & (times[count - 1] >= _LONG * times[-1])
    )
    if not len(eligible):
        return []
    early = count[eligible]
    best = eligible[
        np.argmin(early * np.log(before[eligible]) + (n - early) * np.log(after[eligible]))
    ]
    events, length = int(count[best]), times[best]
    if length < 2 * np.max(times[best + events :] - times[best:-events]):
        return []
    first = "event takes" if events == 1 else f"{events:,} events take"
    return [
        f"The trace has a long quiet start: its first {first} {seconds(length)}, which is "
        f"{percent(length / times[-1])} of its time. Events then come "
        f"{number(before[best] / after[best])} times as fast. A model spreads such lulls over all "
        "its output, and every load on this page understates the busy part's. Unless the lull is "
        f"typical, fit again without those events: trace.isel(event=slice({events}, None)), or "
        "remove their lines from the file."
    ]


def _pause(gaps: np.ndarray) -> list[str]:
    place = int(gaps.argmax())
    share = gaps[place] / gaps.sum()
    if share < 2 * _LONG or share * len(gaps) < 100:
        return []
    return [
        f"One pause, before event {place + 1:,}, lasts {seconds(gaps[place])}: {percent(share)} of "
        "the trace's time. If the recording was interrupted, cut the trace there and fit the parts "
        "as a list."
    ]


def _outliers(gaps: np.ndarray) -> list[str]:
    count = min(10, len(gaps) // 1000)
    if not count or not gaps.var():
        return []
    rest, longest = np.split(np.partition(gaps, -count), [-count])
    if (share := 1 - rest.var() / gaps.var()) < 1 / 3:
        return []
    return [
        f"{percent(share)} of the gaps' variance comes from just {counted(count, 'gap')} of at "
        f"least {seconds(longest.min())}, and the model's correlations and queue follow it. If "
        "such gaps are pauses, or the recording's start or end, cut them off and fit again."
    ]


def _ties(gaps: np.ndarray) -> list[str]:
    share = float(np.mean(gaps == 0))
    if not 0.01 <= share < 1:
        return []
    return [
        f"{percent(share)} of the gaps are zero: those events come in batches, or the clock is too "
        f"coarse to part them (the shortest other gap is {seconds(gaps[gaps > 0].min())}). A queue "
        "sees them arrive at once. If it is the clock, read the trace with spread=True (--spread)."
    ]


def _zeros(name: str, values: np.ndarray) -> list[str]:
    count = int(np.count_nonzero(values == 0))
    if not 0 < count < len(values) or values.min() < 0:
        return []
    rows = counted(count, "row")
    notes = [
        f"{quoted(name)} is zero in {rows} ({percent(count / len(values))} of all). Rows of zero "
        "size count as events but bring no work. If they are failed, cancelled or empty records, "
        "drop them and fit again."
    ]
    leading = int(np.argmax(values != 0))
    later_runs = np.diff(np.flatnonzero(np.append(values, 1))) - 1
    if leading >= max(10, 0.01 * len(values), 2 * later_runs.max()):
        notes.append(
            f"The trace has a long quiet start: {quoted(name)} is zero in its first {leading:,} "
            "rows. Unless that is typical, cut it off and fit again: "
            f"trace.isel(event=slice({leading}, None))."
        )
    return notes
