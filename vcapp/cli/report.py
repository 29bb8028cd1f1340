"""``vcapp report``."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

import vcapp
from vcapp.cli.options.common import (
    FILE,
    Count,
    check_output,
    load_model,
    output_option,
    read,
    refuse,
    seed_option,
    trace_options,
    typed,
)
from vcapp.cli.options.help import subcommand
from vcapp.cli.options.queue import QUEUE_KEYS, make_queue, queue_options


@subcommand("report", "access.log model.json -o report.html", "access.log --holdout 0.3")
@output_option("PAGE", "The HTML file to write, or - for standard output.", default="report.html")
@trace_options
@click.argument("models", metavar="[MODEL]...", type=FILE, nargs=-1)
@click.option(
    "--holdout",
    metavar="SHARE",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    help="With no MODEL: hold out this fraction at the trace's end, fit on the rest, and judge "
    "on the held-out part.",
)
@click.option(
    "--lags",
    metavar="H",
    type=Count(),
    help="Compare the correlations at lags 0 to H. The default is 30, and the lags that a "
    "model was fitted to.",
)
@queue_options
@click.option("--no-queue", is_flag=True, help="Leave the queue out of the report.")
@seed_option("The random seed of the models' samples. The default is 0.", default=0)
def command(
    output: str,
    models: tuple[str, ...],
    holdout: float | None,
    lags: int | None,
    no_queue: bool,
    seed: int,
    **options: Any,
) -> None:
    """Compare models with a trace, in an HTML report.

    The report opens with a verdict on each model. Each MODEL is a file from `vcapp fit`. With no
    MODEL, one is fitted.

    The report also runs a queue with the trace and with each model. Unless you describe that queue,
    it is the one that a model was calibrated on. Failing that, it has the defaults below, with
    service times proportional to the variable besides gap if there is only one.

    The trace is read to match the models: missing values, prefixes and keys are kept if a model has
    them, and coarse timestamps are spread if a model's are fine.
    """
    from vcapp.io.files.streams import open_output
    from vcapp.report.reading import needs_missing, unadvised
    from vcapp.reuse.variables import has_prefixes, key_names

    if no_queue:
        refuse(QUEUE_KEYS, "and --no-queue exclude each other")
    if holdout and models:
        raise click.UsageError(
            "--holdout fits a model itself, since a saved one may have seen the whole trace: "
            "leave MODEL out."
        )
    queue, path = make_queue(options), options["path"]
    check_output(output, path, *models)
    loaded = _load(models)
    if options["missing"] is None and any(map(needs_missing, loaded.values())):
        options["missing"] = "keep"
    variables = dict.fromkeys(name for model in loaded.values() for name in model.variables)
    options["paths"] = _paths_of(loaded.values()) or "path" in variables
    if options["prefixes"] is None and has_prefixes(variables):
        options["prefixes"] = "auto"
    if options["keys"] is None:
        options["keys"] = ",".join(key_names(variables)) or None
    with unadvised(loaded.values()) as traces:
        trace, notes = read(**options)
        traces.append(trace)
    piped = output == "-"
    for note in notes:
        click.echo(note, err=piped)
    comparison = vcapp.compare(
        trace,
        loaded or None,
        queue=queue if typed(*QUEUE_KEYS) else not no_queue,
        lags=lags,
        holdout=holdout,
        rng=seed,
    )
    page = comparison.to_html(title="" if path == "-" else Path(path).name)
    with open_output(output) as file:
        file.write(page.encode(errors="replace"))
    click.echo("\n" * bool(notes) + str(comparison), err=piped)
    if not piped:
        click.echo(f"\nWrote {output}")


def _paths_of(models: Iterable[Any]) -> list[str]:
    """The paths that session models tell apart, which are more than a log's usual labels."""
    from vcapp.sessions import SessionModel

    web = (m for m in models if isinstance(m, SessionModel) and "path" in m.steps)
    return [path for model in web for path in model.steps["path"] if isinstance(path, str)]


def _load(paths: tuple[str, ...]) -> dict[str, Any]:
    """The models, under their files' names if there are several."""
    from vcapp.report.names import RESERVED

    names = [Path(path).stem for path in paths] if len(paths) != 1 else ["model"]
    if len({*names, *RESERVED}) < len(names) + len(RESERVED):
        names = list(paths)
    return dict(zip(names, map(load_model, paths), strict=True))
