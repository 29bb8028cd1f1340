"""``vcapp fit``."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import click

import vcapp
from vcapp.cli.fit import auto, maps, regimes, sessions, vcapps
from vcapp.cli.fit.streams import fit_streams
from vcapp.cli.options.cluster import cluster_options, running
from vcapp.cli.options.common import (
    FILE,
    Count,
    check_output,
    output_option,
    read,
    reading_arguments,
    reading_options,
    refuse,
    warnings_shown,
)
from vcapp.cli.options.help import subcommand, together
from vcapp.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

#: The choices of ``--model``. A new kind of model is one more entry.
FITTERS = {
    "auto": auto.FITTER,
    "regimes": regimes.FITTER,
    "vcapp": vcapps.FITTER,
    "map": maps.FITTER,
}
#: The options for a cache's view of the whole trace, which streams and sessions do not have.
_REUSE = ("prefixes", "keys")


@subcommand(
    "fit",
    "access.log --model auto -o model.json",
    "access.log --sessions client --idle 30min -o users.json",
    "packets.csv --lags 50 --marginal size=empirical -o model.json",
)
@click.argument("paths", metavar="TRACE...", type=FILE, nargs=-1, required=True)
@output_option(
    "MODEL", "The model file to write. It is JSON, or ProFiDo's XML if the name ends in .xml."
)
@click.option(
    "--model",
    "kind",
    type=click.Choice(list(FITTERS)),
    default="vcapp",
    help=" ".join(
        ["The kind of model.", *(f"{k}: {fitter.help}." for k, fitter in FITTERS.items())]
    ),
)
@together(*(fitter.options for fitter in FITTERS.values()))
@click.option(
    "--cycle",
    metavar="PERIOD",
    help="Model a repeating cycle with this period, such as 1D (daily) or 1W (weekly). auto "
    "detects it, and none turns detection off.",
)
@click.option(
    "--by",
    metavar="COLUMN",
    help="Fit a separate model for each value of this column, such as each host.",
)
@click.option(
    "--min-events",
    metavar="N",
    type=Count(),
    default=0,
    help="With --by: skip the streams that have fewer events than this.",
)
@sessions.options
@cluster_options
@reading_options
def command(
    paths: tuple[str, ...],
    output: str,
    kind: str,
    min_events: int,
    workers: int | None,
    scheduler: str | None,
    chunks: int | str | None,
    **options: Any,
) -> None:
    """Fit a model to a trace.

    TRACE is a file or a folder, or - for standard input. Several traces are pooled into one model.
    The output compares the model with the trace. If in doubt, use --model auto.

    An option with [VAR=] applies to the named variable, or else to all, and may be repeated.
    """
    from vcapp.io.traces import is_large
    from vcapp.trace.parsing.coarse_clock import advising_once

    users, within = options.pop("sessions"), {key: options.pop(key) for key in sessions.KEYS}
    if users is not None:
        others = {key for fitter in FITTERS.values() for key in fitter.takes} - {"cycle"}
        unused = [*others, "min_events", "workers", "scheduler", "chunks", "no_time", *_REUSE]
        refuse(unused + ["kind"] * (kind != "auto"), "and --sessions exclude each other")
        check_output(output, *paths)
        within["cycle"] = options.pop("cycle")
        reading = reading_arguments(**{k: v for k, v in options.items() if k not in others})
        sessions.fit_sessions(paths, users, output, reading, **within)
        return
    refuse(sessions.KEYS, "is for --sessions COLUMN: add that")
    fitter, by, piped = FITTERS[kind], options["by"], output == "-"
    for key in sorted({key for other in FITTERS.values() for key in other.takes} - {*fitter.takes}):
        takers = [name for name, other in FITTERS.items() if key in other.takes]
        refuse([key], f"is only for --model {' or '.join(takers)}")
    if by is None:
        refuse(["min_events"], "is for the streams of --by: add that")
    else:
        refuse(["calibrate", "spread", "tick", "cycle", *_REUSE], "and --by exclude each other")
    given = {key: options.pop(key) for key in {k for f in FITTERS.values() for k in f.takes}}
    fitter.check(given)
    check_output(output, *paths)
    cycle = given.pop("cycle")
    arguments = partial(fitter.arguments, **given)

    whole = options["spread"] or options["tick"] is not None or given["calibrate"]
    whole = whole or options["prefixes"] or options["keys"]
    if not (chunks or whole or "by" not in fitter.takes or "-" in paths):
        chunks = "auto" if (by is None and (workers or scheduler)) or is_large(paths) else None
    options["chunks"] = None if chunks == "none" else chunks
    declined = {"prefixes": None} if options["prefixes"] is False or by is not None else {}
    options |= {key: value for key, value in fitter.reading.items() if not options.get(key)}
    options |= declined
    if by is not None:
        options["spread"] = False  # each stream's fit spreads its own events
        options.pop("paths", None)
        reading = reading_arguments(**options)
        fit_streams(paths, by, output, kind, arguments, min_events, workers, scheduler, **reading)
        return
    with running(workers, scheduler), advising_once():
        traces = _read_all(paths, options, piped)
        names = [str(name) for name in traces[0].data_vars]
        texts = [name for name in names if vcapp.trace.is_text(traces[0].variables[name])]
        kept = {"missing": options["missing"]} if "missing" in fitter.reading else {}
        kept |= {} if cycle is None else {"cycle": None if cycle == "none" else cycle}
        with warnings_shown() as shown:
            model = getattr(vcapp, fitter.function)(traces, **arguments(names, texts), **kept)
    vcapp.save(model, output)
    heading = model.name
    if isinstance(model, vcapp.cycles.Profiled):
        heading += "".join(f"\n{note}" for note in model.notes if note not in shown)
    if record := model.diagnostics:
        heading += f"\n{replace(record, notes=tuple(n for n in record.notes if n not in shown))}"
    click.echo("\n\n".join([heading, *fitter.appendix(model)]), err=piped)
    if not piped:
        click.echo(f"Wrote {output}")


def _read_all(paths: tuple[str, ...], options: dict[str, Any], piped: bool) -> list["xr.Dataset"]:
    traces: list[xr.Dataset] = []
    for path in paths:
        trace, notes = read(path, f"{path}: " * (len(paths) > 1), **options)
        for note in notes:
            click.echo(note, err=piped)
        if traces and set(trace) != set(traces[0]):
            raise InputError(
                f"{paths[0]} has the variables {list(traces[0])}, but {path} has {list(trace)}: "
                "name those to pool with --columns"
            )
        traces.append(trace)
    return traces
