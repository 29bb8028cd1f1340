"""How closely the default fit follows each real trace. These are errors, not ratios."""

import warnings
from collections.abc import Iterator

import vcapp
from benchmarks.harness import TRACES, Result

FILES = ["bellcore-100k.TL", "bellcore-gaps.txt.gz", "azure-llm-conv.csv", "video-gop.csv"]


def run() -> Iterator[Result]:
    for name in FILES:
        with warnings.catch_warnings(action="ignore"):
            diagnostics = vcapp.fit(vcapp.read_trace(TRACES / name)).diagnostics
        table = diagnostics.marginals
        mean = (table["model_mean"] / table["trace_mean"] - 1).abs().max()
        std = (table["model_std"] / table["trace_std"] - 1).abs().max()
        detail = (
            f"mean within {mean:.3%}, deviation within {std:.2%}, "
            f"correlations within {diagnostics.correlation_error:.4f}"
        )
        yield Result(f"largest KS distance, `{name}`", table["ks"].max(), "≤ 0.02", detail)
