"""The options and steps that several commands share."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

import vcapp
from vcapp.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

#: A file's name, or "-". Whether it can be used is found out on opening it.
FILE = click.Path(allow_dash=True, readable=False)


class Count(click.ParamType):
    """A whole number, which may be written 1e6, 1_000_000 or 1,000,000."""

    name = "count"

    def __init__(self, least: int = 0) -> None:
        self.least = least

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        head, *groups = str(value).split(",")
        try:
            number = Decimal(head + "".join(groups))
            if self.least <= number < 10**18 and number % 1 == 0 and {*map(len, groups)} <= {3}:
                return int(number)
        except InvalidOperation:
            pass
        raise click.BadParameter(
            f"{value!r} is not a whole number from {self.least} (and below 1e18).", ctx, param
        )


def trace_options(command: Callable[..., None]) -> Callable[..., None]:
    """The argument TRACE and the options for reading it, which a command passes on to `read`."""
    return click.argument("path", metavar="TRACE", type=FILE)(reading_options(command))


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """The options for reading a trace, which a command passes on to `read` with a path."""
    option = click.option
    decorators = [
        option("--columns", metavar="A,B", help="The variables to keep; gap is one."),
        option("--time", metavar="COLUMN", help="The time column, if not the one found."),
        option("--no-time", is_flag=True, help="Take no column for the time."),
        option("--time-unit", metavar="UNIT", help="Of the time: ns, us, ms, s, min, h or d."),
        option("--time-zone", metavar="ZONE", help="Of local dates, such as Europe/Berlin."),
        option("--day-first/--month-first", default=None, help="How to read 01/02/2024."),
        option("--spread", is_flag=True, help="Spread events within a coarse clock's ticks."),
        option("--tick", metavar="SECONDS", type=float, help="Spread them within this tick."),
        option("--format", metavar="F", help="The trace's format, if its content misleads."),
        option("--decimal", metavar="MARK", help="The decimal mark, if the file leaves it open."),
        option("--delimiter", metavar="MARK", help="A character, tab or space."),
        option("--encoding", metavar="NAME", help="Of text in a code page, such as cp1251."),
        option("--sheet", metavar="NAME", help="Of a workbook; by default the longest."),
    ]
    for decorator in reversed(decorators):
        command = decorator(command)
    return command


def read(
    path: str,
    columns: str | None,
    time: str | None,
    no_time: bool,
    spread: bool = False,
    tick: float | None = None,
    **options: Any,
) -> tuple["xr.Dataset", list[str]]:
    """The trace, and those notes on its reading that have not been shown as warnings."""
    from vcapp.trace import provenance

    names, clock = chosen_columns(columns, time, no_time)
    with warnings_shown() as shown:
        trace = vcapp.read_trace(
            path, names, clock, spread=spread if tick is None else tick, **options
        )
    return trace, [note for note in provenance(trace) if note not in shown]


def chosen_columns(
    columns: str | None, time: str | None, no_time: bool
) -> tuple[list[str] | None, str | Literal[False] | None]:
    """The arguments ``columns`` and ``time`` that the options stand for."""
    if time and no_time:
        raise click.UsageError("--time and --no-time exclude each other.")
    names = None if columns is None else [name for name in columns.split(",") if name.strip()]
    return names, False if no_time else time


@contextmanager
def warnings_shown() -> Iterator[set[str]]:
    """Collect the warnings as they are shown, so that a summary need not repeat them."""
    shown: set[str] = set()
    show = warnings.showwarning

    def collect(message: Warning | str, *args: Any, **kwargs: Any) -> None:
        shown.add(str(message))
        show(message, *args, **kwargs)

    with warnings.catch_warnings():
        warnings.showwarning = collect
        yield shown


def per_variable(
    given: Iterable[str], names: Sequence[str], convert: Callable[[str], Any] = str
) -> dict[str, Any]:
    """The values of a repeated option ``[VAR=]VALUE`` by variable. A named one wins."""
    common: dict[str, Any] = {}
    named = {}
    for item in given:
        name, _, value = item.rpartition("=")
        if name:
            named[name] = convert(value)
        else:
            common = dict.fromkeys(names, convert(value))
    return common | named


def check_output(output: str, *inputs: str, folder: bool = False, parts: bool = False) -> None:
    """Refuse, before any long work, an output that cannot be written or is also an input."""
    from vcapp.io.streams import check_writable

    check_writable(output, folder, parts)
    for path in inputs:
        both_exist = "-" not in (output, path) and Path(output).is_file() and Path(path).exists()
        if both_exist and Path(output).samefile(path):
            raise InputError(
                f"{output} is the input file, and would be lost: choose another output"
            )
