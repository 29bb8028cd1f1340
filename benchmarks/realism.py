"""How close a million events from fit_auto are to four real traces, by the shared yardstick."""

import runpy
import warnings
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy import stats

import vcapp
from benchmarks.harness import TRACES, Result
from vcapp.measures import rank_correlations

SERVICES = {
    "bellcore-100k.TL": "x1",
    "azure-llm-conv.csv": "GeneratedTokens",
    "nasa-ipsc.swf.gz": "run_time",
    "desktop.pcap": "length",
}
#: In each fifth of the first variable's values, the mean of the second is compared.
BY_FIFTH = {"azure-llm-conv.csv": ("ContextTokens", "GeneratedTokens")}
EVENTS = 1_000_000


def run() -> Iterator[Result]:
    yardstick = runpy.run_path(str(TRACES.parent / "yardstick.py"))
    detection = yardstick["detection"]
    for name, service in SERVICES.items():
        with warnings.catch_warnings(action="ignore", category=vcapp.TraceWarning):
            read, model = vcapp.read_trace(TRACES / name), vcapp.fit_auto(TRACES / name)
        trace, sample = frame(read), frame(model.sample(EVENTS, rng=1))
        queues = yardstick["queue_errors"](trace, sample, service).values()
        ranks = [rank_correlations([f[v].to_numpy(float) for v in f]) for f in (trace, sample)]
        ks = max(stats.ks_2samp(trace[v].round(9), sample[v].round(9)).statistic for v in trace)
        detail = (
            f"queues within {', '.join(f'{error:.1%}' for error in queues)}; KS {ks:.4f}; means "
            f"within {(sample.mean() / trace.mean() - 1).abs().max():.2%}; rank correlations "
            f"within {np.abs(ranks[0] - ranks[1]).max():.3f}; "
            f"{yardstick['copied'](trace, sample):.2%} copied; {file_size(model) / 1000:.0f} kB"
        )
        yield Result(f"detection, `{name}`", detection(trace, sample), "≤ 0.58", detail)
        if name in BY_FIFTH:
            yield means_by_fifth(trace, sample, *BY_FIFTH[name])

        first, second = trace[: len(trace) // 2], trace[len(trace) // 2 :]
        unseen = detection(second, frame(vcapp.fit_auto(first).sample(EVENTS, rng=1)))
        own = detection(second, first)
        target, detail = f"≤ {max(0.62, own + 0.05):.3f}", f"the first half itself: {own:.3f}"
        yield Result("the same, fitted to one half and judged by the other", unseen, target, detail)


def means_by_fifth(trace: pd.DataFrame, sample: pd.DataFrame, by: str, of: str) -> Result:
    edges = trace[by].quantile([0.2, 0.4, 0.6, 0.8]).to_numpy()
    real, drawn = (f[of].groupby(edges.searchsorted(f[by])).mean() for f in (trace, sample))
    detail = " against ".join(", ".join(f"{mean:.0f}" for mean in each) for each in (drawn, real))
    name = f"largest error of the mean `{of}` in a fifth of `{by}`"
    return Result(name, (drawn / real - 1).abs().max(), "≤ 0.05", detail)


def frame(trace: object) -> pd.DataFrame:
    return pd.DataFrame({name: array.values for name, array in trace.items()})


def file_size(model: vcapp.Model) -> int:
    with TemporaryDirectory() as folder:
        vcapp.save(model, path := Path(folder, "model.json"))
        return path.stat().st_size
