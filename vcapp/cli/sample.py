"""``vcapp sample``."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import click

import vcapp
from vcapp._files import as_path
from vcapp._progress import progress
from vcapp.cli.options.cluster import cluster_options, running
from vcapp.cli.options.common import (
    FILE,
    Count,
    check_output,
    field_option,
    load_model,
    output_option,
    seed_option,
)
from vcapp.cli.options.help import subcommand
from vcapp.cli.options.timing import check_extent, paced, timing_options

if TYPE_CHECKING:
    import xarray as xr

_CHUNK = 1 << 21


@subcommand(
    "sample",
    "model.json -n 1e6 --seed 1 -o workload.csv",
    "model.json --duration 1h --rate 500 -o workload.parquet",
)
@click.argument("path", metavar="MODEL", type=FILE)
@click.option(
    "-n",
    "--events",
    metavar="N",
    type=Count(least=1),
    help="The number of events, such as 5000 or 1e6.",
)
@timing_options(
    "The length of time to fill with events, such as 90s, 10min or 7D. Give this or -n."
)
@output_option(
    "FILE", "The file to write, or - for standard output. A suffix such as .gz compresses it."
)
@seed_option()
@click.option(
    "--format",
    metavar="F",
    help="The file format: csv, tsv, jsonl, parquet, netcdf, zarr, pcap, pcap-headers, swf, "
    "mooncake, vidur, azure, fio or ns3. By default the file's suffix decides.",
)
@field_option(
    "Fill a field of the file format from a variable or with a number, such as length=size for "
    "pcap. May be repeated."
)
@cluster_options
def command(
    path: str,
    events: int | None,
    duration: float | None,
    start: str | None,
    output: str,
    seed: int | None,
    format: str | None,
    fields: dict[str, str],
    workers: int | None,
    scheduler: str | None,
    chunks: int | str | None,
    **pace: Any,
) -> None:
    """Write a synthetic trace from a model.

    MODEL is a file from `vcapp fit`. Memory use does not grow with the number of events. With
    --workers, --scheduler or --chunks, Zarr and Parquet are written in parallel, the latter as a
    folder of files. A model that was fitted with --keys gives new keys, which are whole numbers.
    """
    from vcapp.io import write_batches
    from vcapp.io.formats.registry import writer_for
    from vcapp.io.traces import is_written_in_parallel
    from vcapp.reuse import batches_with_keys
    from vcapp.reuse.variables import key_names

    check_extent(events, duration)
    inputs = [path, *filter(None, [pace["schedule"]])]
    if output != "-" and not as_path(output).is_dir():
        check_output(output, *inputs)
    writer = writer_for(output, format)
    parallel = bool(workers or scheduler or chunks not in (None, "none"))
    if parallel and not is_written_in_parallel(output, format):
        raise click.UsageError(
            "only Parquet and Zarr are written in parallel: name a FILE such as trace.parquet, or "
            "leave out --workers, --scheduler and --chunks."
        )
    check_output(
        output, *inputs, folder=writer.folder or parallel, parts=parallel and not writer.folder
    )
    model = paced(load_model(path), start, **pace)
    extent: dict[str, Any] = {"duration": duration, "start": start}
    if parallel and (keys := key_names(model.variables)):
        raise click.UsageError(
            f"each key of {keys[0]!r} depends on all before it, so they cannot be made in "
            "parallel: leave out --workers, --scheduler and --chunks."
        )
    if parallel:
        size = chunks if isinstance(chunks, int) else _CHUNK
        with running(workers, scheduler):
            sample = model.sample(events, seed, chunks=size, **extent)
            written = _some(sample.sizes["event"], duration)
            vcapp.write_trace(sample, output, format, fields=fields)
    else:
        sizes: list[int] = []
        with progress(events, "sampling") as bar:
            batches = _counted(model.batches(events, seed, **extent), bar, sizes, duration)
            write_batches(batches_with_keys(batches), output, format, fields=fields)
        written = sum(sizes)
    if output != "-":
        ticks = f", with times to the {writer.schema.tick_name}" if writer.schema else ""
        click.echo(f"Wrote {written:,} event{'s' * (written != 1)} to {output}{ticks}", err=True)


def _counted(
    batches: Iterable["xr.Dataset"], bar: Any, total: list[int], duration: float | None
) -> Iterator["xr.Dataset"]:
    """The batches, whose number of events so far is kept as the only item of ``total``."""
    for batch in batches:
        yield batch
        total[:] = [sum(total) + batch.sizes["event"]]
        bar.update(batch.sizes["event"])
    _some(sum(total), duration)


def _some(events: int, duration: float | None) -> int:
    if not events:
        raise vcapp.InputError(
            f"no event came within {duration:g} s, so nothing was written: give a longer "
            "--duration, a higher --rate or another --start"
        )
    return events
