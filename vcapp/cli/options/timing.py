"""The options that say for how long, from when and at what rate events come."""

from typing import Any

import click
from click import option

from vcapp.cli.options.common import FILE, refuse
from vcapp.cli.options.help import Decorator, section
from vcapp.errors import InputError


class Length(click.ParamType):
    """A positive length of time, in seconds or with a unit."""

    name = "time"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        from vcapp.models.timing import as_seconds

        try:
            if seconds := as_seconds(value, "it"):
                return seconds
            raise InputError("it must be above 0")
        except InputError as error:
            raise click.BadParameter(f"{error}.", ctx, param) from None


def timing_options(duration: str) -> Decorator:
    """``--duration`` with this help, ``--start``, and the options that `paced` takes."""
    return section(
        "Duration and rate",
        option("--duration", metavar="TIME", type=Length(), help=duration),
        option(
            "--rate",
            metavar="R",
            type=click.FloatRange(min=0, min_open=True),
            help="The mean number of events per second. The default is the model's own rate.",
        ),
        option(
            "--schedule",
            metavar="FILE",
            type=FILE,
            help="Make the rate follow this table, whose columns are the time and the events per "
            "second.",
        ),
        option(
            "--ramps",
            is_flag=True,
            help="Change the rate linearly between the schedule's times, instead of in steps.",
        ),
        option(
            "--repeat", metavar="TIME", type=Length(), help="Repeat the schedule after this long."
        ),
        option(
            "--period",
            metavar="TIME",
            type=Length(),
            help="Compress or stretch the cycle or the schedule to this length, at the same rates.",
        ),
        option(
            "--start",
            metavar="DATE",
            help="Begin at this date, such as '2025-03-03 09:00' or now. A cycle starts at that "
            "point, and times are written as dates.",
        ),
    )


def check_extent(events: int | None, duration: float | None) -> None:
    """Refuse both ``-n`` and ``--duration``, and neither."""
    if (events is None) == (duration is None):
        both = ", not both" * (events is not None)
        raise click.UsageError(f"give either -n, a number of events, or --duration{both}.")


def paced(
    source: Any,
    start: Any = None,
    *,
    rate: float | None,
    schedule: str | None,
    ramps: bool,
    repeat: float | None,
    period: float | None,
) -> Any:
    """What a model file holds, at the rate and from the date that the options ask for."""
    from vcapp.io.schedule_file import read_schedule
    from vcapp.models import as_model

    if schedule is None:
        refuse(["ramps", "repeat"], "needs --schedule")
    else:
        refuse(["rate"], "and --schedule exclude each other")
    if not (rate or schedule or period or start is not None) or (model := as_model(source)) is None:
        return source
    if schedule is not None:
        model = model.with_schedule(read_schedule(schedule, "ramps" if ramps else "steps", repeat))
    if rate is not None:
        model = model.with_rate(rate)
    if start is not None:
        model = model.starting_at(start)
    if period is None:
        return model
    if not hasattr(model, "with_period"):
        raise InputError("--period needs a model with a cycle (fit --cycle), or a --schedule")
    return model.with_period(period)
