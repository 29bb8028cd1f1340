"""The options that describe a queue, for the commands that run one."""

from fractions import Fraction
from typing import TYPE_CHECKING, Any

import click

from vcapp.cli.options.common import Count
from vcapp.cli.options.help import section

if TYPE_CHECKING:
    from vcapp.queueing import Queue

#: The keys that ``queue_options`` adds to a command's arguments.
QUEUE_KEYS = ("load", "waiting_room", "service", "servers", "exponential")


def _loads(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> list[float]:
    try:
        return [float(Fraction(part)) for item in given for part in item.split(",")]
    except (ValueError, ZeroDivisionError, OverflowError):
        raise click.BadParameter(
            f"{','.join(given)!r} is not a list of numbers, such as 0.3,0.5 or 1/3."
        ) from None


def _room(context: click.Context, parameter: click.Parameter, given: str) -> int | None:
    if given.lower() in ("unlimited", "inf", "none"):
        return None
    return Count().convert(given, parameter, context)


#: The options of a queue, which a command passes on to `make_queue`.
queue_options = section(
    "The queue",
    click.option(
        "--load",
        metavar="A,B",
        multiple=True,
        default=["0.3,0.5,0.8"],
        show_default=True,
        callback=_loads,
        help="The loads (utilisations) to simulate: the mean service time over the mean "
        "interarrival time, per server.",
    ),
    click.option(
        "--waiting-room",
        metavar="N",
        default="50",
        show_default=True,
        callback=_room,
        help="The number of jobs that can wait, besides those in service, or 'unlimited'.",
    ),
    click.option(
        "--service",
        metavar="VAR",
        help="Make service times proportional to this variable, such as size. Otherwise they are "
        "exponential.",
    ),
    click.option(
        "--servers",
        metavar="N",
        type=Count(least=1),
        default=1,
        show_default=True,
        help="The number of servers.",
    ),
    click.option(
        "--exponential",
        is_flag=True,
        help="Draw exponential service times, with means proportional to the --service variable.",
    ),
)


def make_queue(options: dict[str, Any]) -> "Queue":
    """The queue that the options describe. Its keys are taken out of ``options``."""
    from vcapp.queueing import Queue

    return Queue(**{key: options.pop(key) for key in QUEUE_KEYS})
