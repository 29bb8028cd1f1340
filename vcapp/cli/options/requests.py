"""The options that turn events into HTTP requests."""

from typing import Any

import click
from click import option

from vcapp._files import as_path
from vcapp.cli.options.common import Count, field_option
from vcapp.cli.options.help import Decorator, section
from vcapp.cli.options.timing import Length

#: The keys of the options beside ``--url``, which are arguments of `vcapp.loadtests.export`.
REQUEST_KEYS = ("fields", "ids", "headers", "timeout", "wait")


def _headers(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    if not all(":" in item for item in given):
        raise click.BadParameter("a header is 'NAME: VALUE', such as 'Accept: text/html'.")
    return {name.strip(): value.strip() for name, value in (item.split(":", 1) for item in given)}


def request_options(url: str) -> Decorator:
    """``--url`` with this help, and the options of `REQUEST_KEYS`."""
    return section(
        "HTTP requests",
        option("--url", metavar="URL", help=url),
        field_option(
            "Set the requests' method, path, size or session to a variable or a constant, such "
            "as path=route or method=POST. May be repeated."
        ),
        option(
            "--ids",
            metavar="N|FILE",
            default="1000",
            help="Replace {id} in paths with a random number from 1 to N (by default 1000), or "
            "with a random line of a file.",
        ),
        option(
            "--header",
            "headers",
            metavar="'NAME: VALUE'",
            multiple=True,
            callback=_headers,
            help="Add this header to every request. May be repeated.",
        ),
        option(
            "--timeout",
            metavar="TIME",
            type=Length(),
            default=60.0,
            help="The time after which a request fails. The default is 60s.",
        ),
        option(
            "--wait/--no-wait",
            default=True,
            help="Whether a session's request waits for the response to its previous one. By "
            "default it does.",
        ),
    )


def tell_of_lag(model: Any, seconds: float | None) -> None:
    """Say how long sessions keep a load test of this length from its mix and its schedule."""
    from vcapp.sessions import SessionModel

    for sentence in model._lag_notes(seconds) if isinstance(model, SessionModel) else ():
        click.echo(sentence, err=True)


def request_arguments(options: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Take the values of `REQUEST_KEYS` out of ``options``. Also gives the files that they read."""
    arguments = {key: options.pop(key) for key in REQUEST_KEYS}
    ids = arguments["ids"]
    if not as_path(ids).is_file() or ids.isdecimal():
        try:
            return arguments | {"ids": Count(least=1).convert(ids, None, None)}, []
        except click.BadParameter:
            raise click.UsageError(
                f"--ids {ids!r} is no file, nor a whole number from 1."
            ) from None
    lines = as_path(ids).read_text("utf-8-sig", errors="replace").splitlines()
    return arguments | {"ids": [line.strip() for line in lines if line.strip()]}, [ids]
