"""``vcapp fit --sessions``."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

import vcapp
from vcapp.cli.fit.regimes import listed_rules
from vcapp.cli.options.common import Count, warnings_shown
from vcapp.cli.options.help import section

if TYPE_CHECKING:
    import xarray as xr

#: The keys of the options that need ``--sessions``.
KEYS = ("idle", "step", "classes")
options = section(
    "User sessions",
    click.option(
        "--sessions",
        metavar="COLUMN",
        help="Fit a model of user sessions. The column identifies the user, such as client in a "
        "web log.",
    ),
    click.option(
        "--idle",
        metavar="TIME",
        help="The session timeout, such as 30min. By default each user has one session.",
    ),
    click.option(
        "--step",
        metavar="A,B",
        help="The variables that define a step of a session, such as method,path.",
    ),
    click.option(
        "--classes",
        metavar="N",
        type=Count(),
        help="The largest number of session classes (kinds of user).",
    ),
)


def fit_sessions(
    paths: tuple[str, ...],
    by: str,
    output: str,
    reading: dict[str, Any],
    *,
    cycle: str | None,
    idle: str | None,
    step: str | None,
    classes: int | None,
) -> None:
    """Fit a session model, write it, and print what it has."""
    from vcapp.models.summary import table_as_text
    from vcapp.models.timing import as_seconds
    from vcapp.trace import provenance

    piped, pause = output == "-", None if idle is None else as_seconds(idle, "--idle")
    with warnings_shown() as shown:
        traces = [_read(path, by, **reading) for path in paths]
        for note in (note for trace in traces for note in provenance(trace)):
            if note not in shown:
                click.echo(note, err=piped)
        model = vcapp.fit_sessions(
            traces,
            by,
            pause,
            step=None if step is None else [name for name in step.split(",") if name.strip()],
            classes=classes,
            cycle=None if cycle == "none" else cycle or "auto",
        )
    vcapp.save(model, output)
    heading = [model.name, *(note for note in model.notes if note not in shown)]
    heading.append(f"On average, {model.concurrency:,.3g} sessions are under way at once.")
    table = (
        "The classes of session, with their share, mean number of events and mean duration in "
        f"seconds:\n{table_as_text(model.classes.round(3))}"
    )
    click.echo("\n\n".join(["\n".join(heading), table, *listed_rules(model)]), err=piped)
    if not piped:
        click.echo(f"Wrote {output}")


def _read(
    path: str,
    by: str,
    *,
    columns: list[str] | None = None,
    time: Any = None,
    time_unit: str | None = None,
    time_zone: str | None = None,
    day_first: bool | None = None,
    spread: Any = "auto",
    missing: Any = "keep",
    durations: bool = True,
    format: str | None = None,
    **hints: str,
) -> "xr.Dataset":
    from vcapp.auto.sessions import with_users
    from vcapp.io.files.streams import naming
    from vcapp.io.files.support import Hints
    from vcapp.io.traces import read_table

    with naming(path):
        table = read_table(path, format, Hints(**hints))
        table = replace(table, time_zone=time_zone, day_first=day_first, durations=durations)
        return with_users(table.with_missing(missing), by, columns, time, time_unit, spread)
