"""``vcapp fit``."""

from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

import vcapp
from vcapp.cli.fit.maps import fit_and_save, map_options, take_map_options
from vcapp.cli.fit.streams import fit_streams
from vcapp.cli.options.cluster import cluster_options, running
from vcapp.cli.options.common import (
    FILE,
    Count,
    check_output,
    output_option,
    per_variable,
    read,
    reading_arguments,
    reading_options,
    refuse,
    warnings_shown,
)
from vcapp.cli.options.queue import QUEUE_KEYS, make_queue, queue_options
from vcapp.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_LARGE = 1 << 30  # bytes, from which traces are read in chunks unasked


def _lags(context: click.Context, parameter: click.Parameter, given: str) -> int | list[int]:
    parts = [part.strip() for part in given.split(",") if part.strip()]
    if len(parts) > 1 and any(len(part) > 1 and part.startswith("0") for part in parts):
        raise click.BadParameter(f"{given!r} has a thousands separator, but commas separate lags.")
    lags = [Count().convert(part, parameter, context) for part in parts or [given]]
    return lags if "," in given else lags[0]


def _order(
    context: click.Context, parameter: click.Parameter, given: str | None
) -> tuple[int, ...] | str | None:
    if given is None or given == "auto":
        return given
    if given.count(",") != 1:
        raise click.BadParameter(f"{given!r} is neither P,Q (such as 2,1) nor auto.")
    return tuple(Count().convert(part, parameter, context) for part in given.split(","))


@click.command("fit")
@click.argument("paths", metavar="TRACE...", type=FILE, nargs=-1, required=True)
@output_option("MODEL", "The model file: JSON, or ProFiDo's XML by the suffix .xml.")
@click.option(
    "--lags",
    metavar="H|A,B",
    default="30",
    show_default=True,
    callback=_lags,
    help="Match the correlations at lags 0 to H, or at a list such as 1,10,100,1000.",
)
@click.option(
    "--order",
    metavar="P,Q|auto",
    callback=_order,
    help="A VARMA(P, Q) base, or the smallest that fits. By default VAR(H), or auto for a list.",
)
@click.option(
    "--marginal",
    metavar="[VAR=]METHOD",
    multiple=True,
    help="How to fit a distribution: auto (the default), hyper_erlang, moments, cluster, acyclic, "
    "monocyclic, discrete, empirical, johnson, or a family in scipy.stats such as lognorm.",
)
@click.option("--states", metavar="[VAR=]N", multiple=True, help="The size of a distribution.")
@click.option(
    "--coupling",
    metavar="[VAR=]KIND",
    multiple=True,
    help="auto (the default), series, quantile or branch_quantile.",
)
@click.option(
    "--calibrate",
    is_flag=True,
    help="Trade some accuracy of the correlations for that of the queue described below.",
)
@click.option(
    "--max-move", metavar="X", type=float, help="The most that --calibrate may move a correlation."
)
@click.option("--by", metavar="COLUMN", help="Fit one model for each value of this column.")
@click.option(
    "--min-events", metavar="N", type=Count(), default=0, help="With --by: skip shorter streams."
)
@cluster_options
@map_options
@queue_options
@reading_options
def command(
    paths: tuple[str, ...],
    output: str,
    lags: int | list[int],
    order: Any,
    marginal: tuple[str, ...],
    states: tuple[str, ...],
    coupling: tuple[str, ...],
    calibrate: bool,
    max_move: float | None,
    by: str | None,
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

    for_map = take_map_options(options)
    if not calibrate:
        refuse(QUEUE_KEYS, "describes the queue of --calibrate: add that")
        refuse(["max_move"], "is a limit for --calibrate: add that")
    if by is None:
        refuse(["min_events"], "is for the streams of --by: add that")
    elif for_map:
        raise click.UsageError("--model map and --by exclude each other.")
    else:
        refuse(["calibrate", "spread", "tick"], "and --by exclude each other")
    check_output(output, *paths)
    described = {key: options.pop(key) for key in QUEUE_KEYS}
    queue = make_queue(described) if calibrate else None
    piped = output == "-"

    def choices(names: list[str], texts: Collection[str]) -> dict[str, Any]:
        numbers = [name for name in names if name not in texts] or names
        return {
            "lags": lags,
            "marginals": per_variable(marginal, numbers),
            "order": "auto" if order is None and isinstance(lags, list) else order,
            "coupling": per_variable(coupling, names),
            "states": per_variable(states, numbers, Count(least=1)),
        }

    spreads = options["spread"] or options["tick"] is not None
    if not (chunks or spreads or calibrate or for_map or "-" in paths):
        chunks = "auto" if (by is None and (workers or scheduler)) or _are_large(paths) else None
    options["chunks"] = None if chunks == "none" else chunks
    if by is not None:
        reading = reading_arguments(**options)
        fit_streams(paths, by, output, choices, min_events, workers, scheduler, **reading)
        return
    with running(workers, scheduler), advising_once():
        traces = _read_all(paths, options, piped)
        if for_map:
            fit_and_save(traces, output, lags, marginal, states, **for_map)
            return
        names = [str(name) for name in traces[0].data_vars]
        texts = [name for name in names if vcapp.trace.is_text(traces[0][name])]
        with warnings_shown() as shown:
            model = vcapp.fit(traces, **choices(names, texts), calibrate=queue, max_move=max_move)
    vcapp.save(model, output)
    if diagnostics := model.diagnostics:
        unseen = tuple(note for note in diagnostics.notes if note not in shown)
        click.echo(replace(diagnostics, notes=unseen), err=piped)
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
