"""Draw the manual's pictures into docs/images, and give the queue errors that they show.

The four models of the second are those of Kriege and Buchholz (2016), figure 3.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import vcapp
from benchmarks.harness import TRACES, Result
from vcapp import report

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
BIN = 50


def run() -> Iterator[Result]:
    with warnings.catch_warnings(action="ignore", category=vcapp.FitWarning):
        draw_demo()
        comparison = draw_figure_3()
    queues = comparison.queues.loc["mean_in_system"]
    for name in comparison.models:
        errors = queues[name] / queues["trace"] - 1
        detail = ", ".join(f"{error:+.0%} at load {load:g}" for load, error in errors.items())
        yield Result(f"worst error of the mean queue, {name}", errors.abs().max(), "none", detail)


def draw_demo() -> None:
    trace = vcapp.trace.demo_trace()
    comparison = vcapp.compare(trace, vcapp.fit_auto(trace))
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    sources = ["trace", *comparison.models]
    axes = figure.subplot_mosaic([[who, "queue"] for who in sources])
    for who in sources:
        ax = report.plot_sequence(comparison, of=who, ax=axes[who])
        if who != "model":
            ax.set_ylabel("")
        if who != "independent":
            ax.set(xlabel="", xticks=[])
    report.plot_queue_length(comparison, 0.5, ax=axes["queue"])
    figure.savefig(IMAGES / "demo.png", dpi=120)


def draw_figure_3() -> report.Comparison:
    read = vcapp.read_trace(TRACES / "bellcore-100k.TL")
    trace = read.rename(x1="length")
    midpoints = trace["length"].values // BIN * BIN + BIN // 2
    bins = vcapp.fit_distribution(np.asarray(midpoints), "discrete")
    large = vcapp.fit(trace, lags=20, states=35)
    models = {
        "large": large,
        "small": vcapp.fit(trace, lags=5, states=15),
        "binned": vcapp.fit(trace, 20, {"gap": large.marginals["gap"], "length": bins}),
    }
    queue = vcapp.Queue([0.3, 0.5, 0.8], 50, "length", exponential=True)
    comparison = vcapp.compare(trace, models, queue=queue)
    figure = Figure(figsize=(10, 6.4), layout="constrained")
    a, b, c, d = figure.subplots(2, 2).flat
    report.plot_density(comparison, "gap", ax=a, legend=False)
    report.plot_density(comparison, "length", ax=b, legend=False)
    report.plot_correlation(comparison, "length", ax=c, legend=False)
    report.plot_queue_length(comparison, 0.5, ax=d, legend=False)
    figure.legend(
        *d.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    figure.savefig(IMAGES / "four-models.png", dpi=100)
    return comparison
