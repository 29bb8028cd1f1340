"""``vcapp sample``."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import vcapp
from vcapp._progress import progress
from vcapp.cli._options import FILE, Count, check_output
from vcapp.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def _fields(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    for item in given:
        if "=" not in item:
            raise click.BadParameter(f"{item!r} is not FIELD=VAR, such as length=size.")
    return dict(item.split("=", 1) for item in given)


@click.command("sample")
@click.argument("path", metavar="MODEL", type=FILE)
@click.option(
    "-n",
    "--events",
    metavar="N",
    type=Count(least=1),
    required=True,
    help="The number of events, such as 5000 or 1e6.",
)
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    type=FILE,
    required=True,
    help="The trace file, or - for standard output. A suffix such as .gz compresses it.",
)
@click.option(
    "--seed", metavar="S", type=click.IntRange(min=0), help="The same seed gives the same events."
)
@click.option(
    "--format",
    metavar="F",
    help="csv, tsv, jsonl, parquet, netcdf, zarr, pcap, pcap-headers, swf, mooncake, vidur or ns3. "
    "By default the file's suffix decides.",
)
@click.option(
    "--field",
    "fields",
    metavar="FIELD=VAR",
    multiple=True,
    callback=_fields,
    help="The variable, or a number, for a field of the format, such as length=x1.",
)
def command(
    path: str,
    events: int,
    output: str,
    seed: int | None,
    format: str | None,
    fields: dict[str, str],
) -> None:
    """Write synthetic events from a model.

    Memory use does not grow with their number.
    """
    from vcapp.io import write_batches
    from vcapp.io.formats import writer_for

    if output != "-" and not Path(output).is_dir():
        check_output(output, path)
    writer = writer_for(output, format)
    check_output(output, path, folder=writer.folder)
    model = vcapp.load(path)
    if not hasattr(model, "batches"):
        raise InputError(
            f"{path} holds a {type(model).__name__}, not a model of events: use `vcapp fit`"
        )
    with progress(events, "sampling") as bar:
        write_batches(_counted(model.batches(events, seed), bar), output, format, fields=fields)
    if output != "-":
        ticks = f", with times to the {writer.schema.tick_name}" if writer.schema else ""
        click.echo(f"Wrote {events:,} event{'s' * (events != 1)} to {output}{ticks}", err=True)


def _counted(batches: Iterable["xr.Dataset"], bar: Any) -> Iterator["xr.Dataset"]:
    for batch in batches:
        yield batch
        bar.update(batch.sizes["event"])
