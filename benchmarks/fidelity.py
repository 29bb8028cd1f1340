"""How closely the default fit follows each real trace. These are errors, not ratios."""

import warnings
from collections.abc import Iterator

import vcapp
from benchmarks.harness import TRACES, Result

#: Each file, and whether its events are spread within the ticks of its clock.
FILES = {
    "bellcore-100k.TL": False,
    "bellcore-gaps.txt.gz": False,
    "azure-llm-conv.csv": False,
    "video-gop.csv": False,
    "desktop.pcap": False,
    "nasa-ipsc.swf.gz": False,
    "mooncake-conversation.jsonl.gz": True,
}


def run() -> Iterator[Result]:
    for name, spread in FILES.items():
        with warnings.catch_warnings(action="ignore"):
            diagnostics = vcapp.fit(vcapp.read_trace(TRACES / name, spread=spread)).diagnostics
        table = diagnostics.marginals
        mean = (table["model_mean"] / table["trace_mean"] - 1).abs().max()
        std = (table["model_std"] / table["trace_std"] - 1).abs().max()
        detail = (
            f"mean within {mean:.3%}, deviation within {std:.2%}, "
            f"correlations within {diagnostics.correlation_error:.4f}"
        )
        title = f"largest KS distance, `{name}`" + ", spread" * spread
        yield Result(title, table["ks"].max(), "≤ 0.02", detail)
