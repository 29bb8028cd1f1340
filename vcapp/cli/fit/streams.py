"""``vcapp fit --by``."""

import warnings
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import click

import vcapp
from vcapp._warnings import warn
from vcapp.cli.options.cluster import running
from vcapp.errors import FitWarning, InputError, ShortfallWarning

if TYPE_CHECKING:
    from vcapp.trace.parsing.table import Opener, Table

_STREAMS_FOR_PROCESSES = 48  # fewer are fitted before the processes have started
_MOST_LISTED = 20


def fit_streams(
    paths: tuple[str, ...],
    by: str,
    output: str,
    kind: str,
    choices: Callable[[list[str], Collection[str]], dict[str, Any]],
    min_events: int,
    workers: int | None,
    scheduler: str | None,
    *,
    columns: list[str] | None = None,
    time: Any = None,
    time_unit: str | None = None,
    time_zone: str | None = None,
    day_first: Any = None,
    missing: Any = None,
    durations: bool = False,
    format: str | None = None,
    chunks: int | str | None = None,
    **hints: str,
) -> None:
    """Fit a model to each stream, write the collection, and print its summary."""
    from vcapp.trace.chunked.groups import Streams
    from vcapp.trace.parsing.table import EmptyTrace

    head, parts = _read(paths, format, hints, chunks)
    if not len(head):
        raise EmptyTrace
    head = replace(head, time_zone=time_zone, day_first=day_first, durations=durations)
    head = head.with_missing(missing)
    streams = Streams.of(head, by, columns, time, time_unit)
    reading = streams.reading
    many = parts or head.columns[streams.by].nunique() >= _STREAMS_FOR_PROCESSES
    with running(workers, scheduler, processes=bool(many or workers)), warnings.catch_warnings():
        warnings.simplefilter("ignore", ShortfallWarning)
        data = head
        if parts:  # a frame knows nothing of its file, so it is told what the head has shown
            from vcapp.trace.chunked.dask_frame import dask_frame

            data = dask_frame(parts, streams)
            columns = [
                name if reading.is_duration(name) else source or "gap"
                for name, source in reading.sources.items()
            ]
            time, time_unit, day_first = reading.clock or False, reading.unit, reading.day_first
        models = vcapp.fit_many(
            data,
            streams.by,
            **choices(list(reading.sources), reading.texts),
            model=kind,
            min_events=min_events,
            columns=columns,
            time=time,
            time_unit=time_unit,
            time_zone=time_zone,
            day_first=day_first,
            missing="keep" if reading.keeps_missing else "drop",
        )
    if not models:
        key, reason = next(iter(models.failures.items()))
        raise InputError(f"none of the streams could be fitted; {models.by} {key!r}: {reason}")
    vcapp.save(models, output)
    click.echo("\n".join([*streams.notes, repr(models)]), err=output == "-")
    if failed := [str(key) for key in models.failures]:
        listed, more = ", ".join(failed[:_MOST_LISTED]), len(failed) - _MOST_LISTED
        rest = f" and {more:,} more" if more > 0 else ""
        warn(f"There is no model for {models.by} {listed}{rest}.", FitWarning)
    if output != "-":
        click.echo(f"Wrote {output}; vcapp.load({output!r}).summary has every reason and warning")


def _read(
    paths: tuple[str, ...], format: str | None, given: dict[str, str], chunks: int | str | None
) -> tuple["Table", list["Opener"]]:
    """The whole table, or else its first rows and all its parts."""
    from vcapp.io.chunked_reading import named_part
    from vcapp.io.files.streams import naming
    from vcapp.io.files.support import Hints
    from vcapp.io.traces import read_parts, read_table
    from vcapp.trace.chunked.schema import concatenate

    hints, parts = Hints(**given), list["Opener"]()
    for path in paths:
        with naming(path):
            found = (
                read_parts(path, format, hints, chunks)
                if chunks
                else [partial(read_table, path, format, hints)]
            )
        parts += [partial(named_part, path, part) for part in found]
    if not chunks:
        return concatenate([part() for part in parts]), []
    from vcapp.trace.chunked.lazy_trace import head_of

    head, whole = head_of(parts)
    return head, [] if whole else parts
