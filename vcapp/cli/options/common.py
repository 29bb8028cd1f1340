"""The options and steps that several commands share."""

import os
import stat
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from decimal import Decimal, InvalidOperation
from typing import TYPE_CHECKING, Any

import click
from click import option
from click.core import ParameterSource

import vcapp
from vcapp._files import as_path
from vcapp.cli.options.help import Decorator, section, together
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


def typed(*keys: str) -> list[str]:
    """Those of the options with these keys that the user typed, such as ``["--max-move"]``."""
    context = click.get_current_context()
    flags = {param.name: max(param.opts, key=len) for param in context.command.params}
    source = context.get_parameter_source
    return [flags[key] for key in keys if source(key) is ParameterSource.COMMANDLINE]


def refuse(keys: Iterable[str], reason: str) -> None:
    """Refuse the options with these keys, if the user typed any. ``reason`` follows its name."""
    for flag in typed(*keys):
        raise click.UsageError(f"{flag} {reason}.")


def output_option(metavar: str, help: str, default: str | None = None) -> Decorator:
    """``-o``, which is required unless it has a default."""
    given: dict[str, Any] = {"default": default} if default else {"required": True}
    return option(
        "-o", "--output", metavar=metavar, type=FILE, help=help, show_default=True, **given
    )


def seed_option(
    help: str = "The random seed. The same seed gives the same events.", **default: Any
) -> Decorator:
    """``--seed``."""
    return option("--seed", metavar="S", type=click.IntRange(min=0), help=help, **default)


def _fields(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    for item in given:
        if "=" not in item:
            raise click.BadParameter(f"{item!r} is not FIELD=VAR, such as length=size.")
    return dict(item.split("=", 1) for item in given)


def field_option(help: str) -> Decorator:
    """``--field``, which may be repeated."""
    return option(
        "--field", "fields", metavar="FIELD=VAR", multiple=True, callback=_fields, help=help
    )


#: The options for reading dates.
date_options = together(
    option(
        "--time-zone",
        metavar="ZONE",
        help="The time zone of dates that name none, such as Europe/Berlin.",
    ),
    option(
        "--day-first/--month-first",
        default=None,
        help="Whether 01/02/2024 is 1 February or 2 January.",
    ),
)
#: The options for reading a trace. A command passes them on to `read` or `reading_arguments`.
reading_options = section(
    "Reading the trace",
    option(
        "--columns",
        metavar="A,B",
        help="The variables to keep. The interarrival time is called gap.",
    ),
    option("--time", metavar="COLUMN", help="The column of timestamps. By default it is detected."),
    option("--no-time", is_flag=True, help="Treat no column as timestamps."),
    option(
        "--time-unit",
        metavar="UNIT",
        help="The unit of numeric timestamps: ns, 100ns, us, ms, s, min, h or d.",
    ),
    date_options,
    option(
        "--spread",
        is_flag=True,
        help="Spread events at random within the resolution of coarse timestamps, such as whole "
        "seconds.",
    ),
    option(
        "--durations",
        is_flag=True,
        default=None,
        help="Keep a row's later timestamps, such as an end time, as durations from the event.",
    ),
    option(
        "--tick",
        metavar="SECONDS",
        type=float,
        help="Like --spread, but with this resolution instead of the detected one.",
    ),
    option(
        "--missing",
        type=click.Choice(["keep", "drop"]),
        help="Keep missing values as part of the data, or drop the rows that have any.",
    ),
    option(
        "--prefixes/--no-prefixes",
        default=None,
        help="Whether to model how LLM requests share prompt prefixes, from the column hash_ids.",
    ),
    option(
        "--keys",
        metavar="A,B",
        help="Model how the values of these columns, such as URLs, are reused, as a cache sees "
        "them.",
    ),
    option(
        "--format",
        metavar="F",
        help="The file format, such as csv or pcap. By default it is detected.",
    ),
    option(
        "--pattern",
        metavar="REGEX",
        help="Parse each line with this regular expression. Its named groups become the columns.",
    ),
    option("--decimal", metavar="MARK", help="The decimal mark, . or , if it cannot be detected."),
    option(
        "--delimiter",
        metavar="MARK",
        help="The field separator: a character, or the word tab or space.",
    ),
    option(
        "--encoding",
        metavar="NAME",
        help="The text encoding, such as cp1251. By default it is detected.",
    ),
    option(
        "--sheet",
        metavar="NAME",
        help="The sheet of an Excel workbook. The default is the longest.",
    ),
)
#: The same, with the argument TRACE.
trace_options = together(click.argument("path", metavar="TRACE", type=FILE), reading_options)


def reading_arguments(
    columns: str | None,
    time: str | None,
    no_time: bool,
    spread: bool,
    tick: float | None,
    pattern: str | None = None,
    keys: str | None = None,
    **others: Any,
) -> dict[str, Any]:
    """The arguments of ``read_trace`` that the options stand for, less those left open."""
    if no_time:
        refuse(["time"], "and --no-time exclude each other")
    if pattern is not None:
        from vcapp.io.formats.logs.pattern import as_format

        others["format"] = as_format(pattern, others.get("format"))
    arguments = {
        "columns": None if columns is None else [n for n in columns.split(",") if n.strip()],
        "keys": None if keys is None else [n for n in keys.split(",") if n.strip()],
        "time": False if no_time else time,
        "spread": (spread or None) if tick is None else tick,
    }
    return {name: value for name, value in (arguments | others).items() if value is not None}


def read(path: str, prefix: str = "", **options: Any) -> tuple["xr.Dataset", list[str]]:
    """The trace, and those notes on its reading that have not been shown as warnings."""
    from vcapp.trace import provenance

    with warnings_shown(prefix) as shown:
        trace = vcapp.read_trace(path, **reading_arguments(**options))
    return trace, [prefix + note for note in provenance(trace) if note not in shown]


def load_model(path: str) -> "vcapp.Model":
    """A model of events, as opposed to a distribution or a base."""
    if not isinstance(model := vcapp.load(path), vcapp.Model):
        raise InputError(
            f"{path} holds a {type(model).__name__}, not a model of events: use `vcapp fit`"
        )
    return model


@contextmanager
def warnings_shown(prefix: str = "") -> Iterator[set[str]]:
    """Collect the warnings as they are shown, so that a summary need not repeat them."""
    shown: set[str] = set()
    show = warnings.showwarning

    def collect(message: Warning | str, *args: Any, **kwargs: Any) -> None:
        shown.add(str(message))
        show(f"{prefix}{message}", *args, **kwargs)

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
    """Refuse, before any long work, an output that cannot be written or would replace an input."""
    from vcapp.io.files.streams import check_writable

    check_writable(output, folder, parts)
    replaced = set() if output == "-" else _files_at(output)
    for path in inputs if replaced else ():
        if replaced & _files_at(path):
            what = f"is in the input folder {path}" if as_path(path).is_dir() else ""
            what = what or f"{'holds' if as_path(output).is_dir() else 'is'} the input file"
            raise InputError(f"{output} {what}, and would be lost: choose another output")


def _files_at(path: str) -> set[tuple[int, int]]:
    """The device and inode of the file, of each file below the folder, or of standard input."""
    found = []
    with suppress(OSError, ValueError):  # reading it will say what is wrong
        if path == "-":
            found = [os.fstat(sys.stdin.fileno())]
        else:
            place = as_path(path)
            found = [file.stat() for file in (place, *place.rglob("*")) if file.is_file()]
    return {(file.st_dev, file.st_ino) for file in found if stat.S_ISREG(file.st_mode)}
