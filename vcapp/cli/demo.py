"""``vcapp demo``."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

import vcapp
from vcapp.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_EVENTS = 200_000
_WINDOW = 100
_FILES = ("demo-trace.csv", "demo-model.json", "demo-sample.csv")


@click.command("demo")
@click.option(
    "-o",
    "--output",
    "folder",
    metavar="DIR",
    type=click.Path(path_type=Path),
    default="vcapp-demo",
    show_default=True,
    help="The folder for its three files.",
)
def command(folder: Path) -> None:
    """Try it all on a made-up trace: fit a model, and sample it."""
    import pandas as pd

    from vcapp.trace import demo_trace

    if folder.is_file():
        raise InputError(f"{folder} is a file: name a folder with -o")
    folder.mkdir(parents=True, exist_ok=True)
    trace_file, model_file, sample_file = (folder / name for name in _FILES)

    trace = demo_trace()
    vcapp.write_trace(trace, trace_file)
    click.echo(f"1. A bursty trace of {trace.sizes['event']:,} packets: {trace_file}")

    click.echo(f"2. A model of it (the first run also compiles): {model_file}\n")
    model = vcapp.fit(trace)
    vcapp.save(model, model_file)
    click.echo(f"{model.diagnostics}\n")

    click.echo(f"3. {_EVENTS:,} synthetic packets: {sample_file}\n")
    sample = model.sample(_EVENTS, rng=1)
    vcapp.write_trace(sample, sample_file)
    rivals = {"trace": trace, "model": sample, "independent": _shuffled(sample)}
    table = pd.DataFrame({name: _burstiness(events) for name, events in rivals.items()})
    click.echo(table.round(2).add(0.0).to_string(float_format="{:.2f}".format))
    click.echo(
        "\nIndependent draws from the same distributions miss the bursts. To go on:\n"
        f"  vcapp sample {shlex.quote(str(model_file))} -n 1e6 -o workload.csv\n"
        "  vcapp fit YOUR_TRACE -o model.json"
    )


def _shuffled(trace: "xr.Dataset") -> "xr.Dataset":
    import numpy as np

    from vcapp.trace import make_trace

    random = np.random.default_rng(1)
    return make_trace(
        {str(name): random.permutation(array.values) for name, array in trace.items()}
    )


def _burstiness(trace: "xr.Dataset") -> dict[str, float]:
    import numpy as np

    correlation = vcapp.correlation(trace, 10)
    seconds, octets = (
        trace[name].coarsen(event=_WINDOW, boundary="trim").reduce(np.sum)
        for name in ("gap", "size")
    )
    return {
        "correlation of a gap with its size": float(correlation.loc[0, "gap", "size"]),
        "... with the next gap": float(correlation.loc[1, "gap", "gap"]),
        "... with the gap 10 later": float(correlation.loc[10, "gap", "gap"]),
        f"Mbit/s in the busiest 1% of {_WINDOW}-packet runs": float(
            np.quantile(8e-6 * octets / seconds, 0.99)
        ),
    }
