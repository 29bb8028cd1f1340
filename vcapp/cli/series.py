"""``vcapp forecast`` and ``vcapp impute``."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from vcapp._display.wording import counted
from vcapp.cli.options.common import (
    FILE,
    Count,
    check_output,
    date_options,
    load_model,
    output_option,
    seed_option,
)
from vcapp.cli.options.help import subcommand, together
from vcapp.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_SHARED = together(
    output_option(
        "FILE", "The table to write, such as a CSV or Parquet file, or - for standard output."
    ),
    seed_option("The random seed. The same seed gives the same values."),
    date_options,
)


def _levels(_: click.Context, __: click.Parameter, given: str | None) -> list[float]:
    try:
        levels = [float(part) for part in given.split(",")] if given else []
    except ValueError:
        levels = [-1]
    if not all(0 <= level <= 1 for level in levels):
        raise click.BadParameter(f"{given!r} is no list of shares from 0 to 1, such as 0.05,0.95.")
    return levels


@subcommand(
    "forecast", "model.json history.csv --steps 24 --quantiles 0.05,0.5,0.95 -o forecast.csv"
)
@click.argument("path", metavar="MODEL", type=FILE)
@click.argument("data", metavar="HISTORY", type=FILE)
@click.option(
    "--steps",
    metavar="N",
    type=Count(least=1),
    required=True,
    help="The number of steps to forecast.",
)
@click.option(
    "--replications",
    metavar="R",
    type=Count(least=1),
    default="1000",
    help="The number of paths to draw. The default is 1000.",
)
@click.option(
    "--quantiles",
    metavar="Q,Q",
    callback=_levels,
    help="Write these quantiles of the paths instead of the paths, such as 0.05,0.5,0.95.",
)
@_SHARED
def forecast(
    path: str,
    data: str,
    steps: int,
    replications: int,
    quantiles: list[float],
    output: str,
    seed: int | None,
    **dates: Any,
) -> None:
    """Forecast a time series, by drawing possible futures.

    MODEL is a VCAPP from `vcapp fit`, and HISTORY is a table of the series up to now. The output
    has a row for each path and step.
    """
    model, history = _inputs(path, data, output, dates)
    paths = model.forecast(history, steps, replications, seed)
    if quantiles:
        if texts := [str(name) for name, array in paths.items() if array.dtype == object]:
            raise InputError(f"{texts[0]!r} is text, which has no quantiles: leave out --quantiles")
        paths = paths.quantile(quantiles, "replication", keep_attrs=True)
    _write(paths, output)


@subcommand("impute", "model.json metrics.csv -o filled.csv")
@click.argument("path", metavar="MODEL", type=FILE)
@click.argument("data", metavar="DATA", type=FILE)
@click.option(
    "--replications",
    metavar="R",
    type=Count(least=1),
    help="Write this many independent imputations. The default is one.",
)
@click.option(
    "--add-rows", is_flag=True, help="Also add and fill a row for each step that DATA lacks."
)
@_SHARED
def impute(
    path: str,
    data: str,
    replications: int | None,
    add_rows: bool,
    output: str,
    seed: int | None,
    **dates: Any,
) -> None:
    """Fill in the missing values of a table.

    MODEL is a VCAPP from `vcapp fit`. Each empty field of DATA is drawn from the model, given all
    the known values before, beside and after it.
    """
    from vcapp.models import ModelCollection

    model, table = _inputs(path, data, output, dates)
    if add_rows and isinstance(model, ModelCollection):
        raise InputError(f"{path} holds several models, but --add-rows needs one: leave it out")
    options = {"add_rows": True} if add_rows else {}
    _write(model.impute(table, replications, seed, **options), output)


def _inputs(path: str, data: str, output: str, dates: dict[str, Any]) -> tuple[Any, Any]:
    """The model, and the table as it stands: a short history is no trace that could be read."""
    import pandas as pd

    from vcapp.io.files.streams import naming
    from vcapp.io.formats.registry import writer_for
    from vcapp.io.traces import Hints, read_table
    from vcapp.models import ModelCollection

    check_output(output, path, data, folder=writer_for(output, None).folder)
    model = load_model(path)
    if not hasattr(model, "forecast"):
        raise InputError(
            f"{path} holds {model.name}, but only a VCAPP can forecast and impute: use `vcapp fit`"
        )
    with naming(data):
        table = replace(read_table(data, None, Hints()), **dates)
    return model, pd.DataFrame(table.columns) if isinstance(model, ModelCollection) else table


def _write(result: "xr.Dataset", output: str) -> None:
    """As a flat table, with a column for each dimension other than ``event``."""
    from vcapp.io import write_batches
    from vcapp.trace import make_trace

    others = [str(name) for name in result.dims if name != "event"]
    frame = result.to_dataframe([*others, "event"]).reset_index(others)
    time = frame.pop("time").to_numpy() if "time" in result.coords else None
    table = make_trace({str(name): column.to_numpy() for name, column in frame.items()}, time)
    for name in table.variables.keys() & result.variables.keys():
        table.variables[name].attrs.update(result[name].attrs)
    write_batches([table], output)
    if output != "-":
        click.echo(f"Wrote {counted(len(frame), 'row')} to {output}", err=True)
