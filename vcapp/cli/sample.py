"""``vcapp sample``."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import click

import vcapp
from vcapp._progress import progress
from vcapp.cli._options import FILE, Count, check_output
from vcapp.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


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
    help="The trace file, or - for standard output. A suffix .gz compresses it.",
)
@click.option(
    "--seed", metavar="S", type=click.IntRange(min=0), help="The same seed gives the same events."
)
@click.option("--format", metavar="F", help="csv or tsv. By default the file's suffix decides.")
def command(path: str, events: int, output: str, seed: int | None, format: str | None) -> None:
    """Write synthetic events from a model.

    Memory use does not grow with their number.
    """
    from vcapp.io import write_batches

    check_output(output, path)
    model = vcapp.load(path)
    if not hasattr(model, "batches"):
        raise InputError(
            f"{path} holds a {type(model).__name__}, not a model of events: use `vcapp fit`"
        )
    with progress(events, "sampling") as bar:
        write_batches(_counted(model.batches(events, seed), bar), output, format)
    if output != "-":
        click.echo(f"Wrote {events:,} event{'s' * (events != 1)} to {output}", err=True)


def _counted(batches: Iterable["xr.Dataset"], bar: Any) -> Iterator["xr.Dataset"]:
    for batch in batches:
        yield batch
        bar.update(batch.sizes["event"])
