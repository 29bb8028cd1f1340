"""``vcapp fit --by``."""

import warnings
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import click

import vcapp
from vcapp._warnings import warn
from vcapp.cli._cluster_options import running
from vcapp.cli._options import chosen_columns
from vcapp.errors import FitWarning, InputError

_STREAMS_FOR_PROCESSES = 48  # fewer are fitted before the processes have started
_MOST_LISTED = 20


def fit_streams(
    paths: tuple[str, ...],
    by: str,
    output: str,
    choices: Callable[[list[str], Collection[str]], dict[str, Any]],
    workers: int | None,
    scheduler: str | None,
    min_events: int,
    options: dict[str, Any],
) -> None:
    """Fit a model to each stream, write the collection, and print its summary."""
    from vcapp.io.streams import naming
    from vcapp.io.support import Hints
    from vcapp.io.traces import read_table
    from vcapp.process import fit_many
    from vcapp.trace.keyed import Streams
    from vcapp.trace.parts import concatenate

    hints = Hints(*(options[key] for key in ("decimal", "delimiter", "encoding", "sheet")))
    dates = {key: options[key] for key in ("time_zone", "day_first")}
    columns, time = chosen_columns(options["columns"], options["time"], options["no_time"])
    tables = []
    for path in paths:
        with naming(path):
            tables.append(read_table(path, options["format"], hints))
    table = replace(concatenate(tables), **dates)
    streams = Streams.of(table, by, columns, time, options["time_unit"])
    many = table.columns[streams.by].nunique() >= _STREAMS_FOR_PROCESSES
    with running(workers, scheduler, processes=many or bool(workers)), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*The summary has them all", FitWarning)
        models = fit_many(
            table,
            by,
            **choices(list(streams.reading.sources), streams.reading.texts),
            min_events=min_events,
            columns=columns,
            time=time,
            time_unit=options["time_unit"],
            **dates,
        )
    if not models:
        key, reason = next(iter(models.failures.items()))
        raise InputError(f"none of the streams could be fitted; {models.by} {key!r}: {reason}")
    vcapp.save(models, output)
    click.echo("\n".join([*models.notes, repr(models)]), err=output == "-")
    if failed := [str(key) for key in models.failures]:
        listed = ", ".join(failed[:_MOST_LISTED]) + ", ..." * (len(failed) > _MOST_LISTED)
        warn(f"{len(failed):,} streams have no model: {listed}.", FitWarning)
    if output != "-":
        click.echo(f"Wrote {output}; vcapp.load({output!r}).summary has every reason and warning")
