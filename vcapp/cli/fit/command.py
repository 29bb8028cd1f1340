"""``vcapp fit``."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import click

import vcapp
from vcapp.cli.fit import maps, vcapps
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
    together,
    warnings_shown,
)
from vcapp.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_LARGE = 1 << 30  # bytes, from which traces are read in chunks unasked


#: The choices of ``--model``. A new kind of model is one more entry.
FITTERS = {"vcapp": vcapps.FITTER, "map": maps.FITTER}


@click.command("fit")
@click.argument("paths", metavar="TRACE...", type=FILE, nargs=-1, required=True)
@output_option("MODEL", "The model file: JSON, or ProFiDo's XML by the suffix .xml.")
@click.option(
    "--model",
    "kind",
    type=click.Choice(list(FITTERS)),
    default="vcapp",
    help="; ".join(f"{name}: {fitter.help}" for name, fitter in FITTERS.items()) + ".",
)
@together(*(fitter.options for fitter in FITTERS.values()))
@click.option("--by", metavar="COLUMN", help="Fit one model for each value of this column.")
@click.option(
    "--min-events", metavar="N", type=Count(), default=0, help="With --by: skip shorter streams."
)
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
    """Fit a model to a trace, and compare the two. Several traces are pooled into one model.

    An option with [VAR=] holds for all variables or for the named one, and may be repeated.
    """
    from vcapp.trace.parsing.coarse_clock import advising_once

    fitter, by, piped = FITTERS[kind], options["by"], output == "-"
    for name, other in FITTERS.items():
        refuse(sorted({*other.takes} - {*fitter.takes}), f"is only for --model {name}")
    if by is None:
        refuse(["min_events"], "is for the streams of --by: add that")
    else:
        refuse(["calibrate", "spread", "tick"], "and --by exclude each other")
    given = {key: options.pop(key) for key in {k for f in FITTERS.values() for k in f.takes}}
    fitter.check(given)
    check_output(output, *paths)
    arguments = partial(fitter.arguments, **given)

    whole = options["spread"] or options["tick"] is not None or given["calibrate"]
    if not (chunks or whole or "by" not in fitter.takes or "-" in paths):
        chunks = "auto" if (by is None and (workers or scheduler)) or _are_large(paths) else None
    options["chunks"] = None if chunks == "none" else chunks
    if by is not None:
        reading = reading_arguments(**options)
        fit_streams(paths, by, output, arguments, min_events, workers, scheduler, **reading)
        return
    with running(workers, scheduler), advising_once():
        traces = _read_all(paths, options, piped)
        names = [str(name) for name in traces[0].data_vars]
        texts = [name for name in names if vcapp.trace.is_text(traces[0][name])]
        with warnings_shown() as shown:
            model = getattr(vcapp, fitter.function)(traces, **arguments(names, texts))
    vcapp.save(model, output)
    unseen = tuple(note for note in model.diagnostics.notes if note not in shown)
    parts = [f"{model.name}\n{replace(model.diagnostics, notes=unseen)}", *fitter.appendix(model)]
    click.echo("\n\n".join(parts), err=piped)
    if not piped:
        click.echo(f"Wrote {output}")


def _are_large(paths: tuple[str, ...]) -> bool:
    from vcapp._files import as_path
    from vcapp.io.files.streams import folder_size

    found = [path for path in map(as_path, paths) if path.exists()]
    return sum(folder_size(p) if p.is_dir() else p.stat().st_size for p in found) > _LARGE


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
