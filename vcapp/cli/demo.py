"""``vcapp demo``."""

import shlex
from pathlib import Path

import click

import vcapp
from vcapp._files import as_path
from vcapp.cli.fit.auto import choice
from vcapp.cli.options.help import subcommand
from vcapp.errors import InputError

_EVENTS = 200_000
_FILES = ("demo-trace.csv", "demo-model.json", "demo-sample.csv", "demo-report.html")


@subcommand("demo", "", "-o my-demo")
@click.option(
    "-o",
    "--output",
    "folder",
    metavar="DIR",
    type=as_path,
    default="vcapp-demo",
    show_default=True,
    help="The folder in which to write the four files.",
)
def command(folder: Path) -> None:
    """Try vcapp on a synthetic trace.

    It writes the trace, fits a model, samples the model, and writes a report that compares them.
    """
    from vcapp.trace import demo_trace

    if folder.is_file():
        raise InputError(f"{folder} is a file: name a folder with -o")
    folder.mkdir(parents=True, exist_ok=True)
    trace_file, model_file, sample_file, page_file = (folder / name for name in _FILES)

    trace = demo_trace()
    vcapp.write_trace(trace, trace_file)
    click.echo(f"1. A bursty trace of {trace.sizes['event']:,} packets: {trace_file}")

    click.echo(f"2. The best model for it (the first run takes longer, to compile): {model_file}\n")
    model = vcapp.fit_auto(trace)
    vcapp.save(model, model_file)
    click.echo("\n\n".join(choice(model)) + "\n")

    click.echo(f"3. {_EVENTS:,} synthetic packets: {sample_file}")
    vcapp.write_trace(model.sample(_EVENTS, rng=1), sample_file)

    click.echo(f"4. A report on the model, to open in a browser: {page_file}\n")
    comparison = vcapp.compare(trace, model)
    comparison.to_html(page_file, title=trace_file.name)
    click.echo(f"{comparison}\n")
    queues = comparison.queues.loc["mean_in_system"].rename_axis(None)
    queues.index = [f"mean queue at load {load:g}" for load in queues.index]
    click.echo(queues.to_string(float_format="{:.2f}".format))
    click.echo(
        "\nIndependent draws from the same distributions miss the bursts. Next, try:\n"
        f"  vcapp sample {shlex.quote(str(model_file))} -n 1e6 -o workload.csv\n"
        "  vcapp fit YOUR_TRACE --model auto -o model.json\n"
        "  vcapp report YOUR_TRACE model.json -o report.html"
    )
