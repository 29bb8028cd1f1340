"""``vcapp studio``."""

from contextlib import suppress
from typing import Any

import click

from vcapp.cli._options import chosen_columns, trace_options


@click.command("studio")
@trace_options
@click.option(
    "--port", metavar="N", type=click.IntRange(0, 65535), default=0, help="By default a free one."
)
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def command(
    path: str,
    port: int,
    no_browser: bool,
    columns: str | None,
    time: str | None,
    no_time: bool,
    spread: bool,
    tick: float | None,
    **options: Any,
) -> None:
    """Fit a model by looking at it, on a page that only this machine can open."""
    import webbrowser

    from vcapp.studio import Studio

    names, clock = chosen_columns(columns, time, no_time)
    options = {
        "columns": names,
        "time": clock,
        "spread": (spread or None) if tick is None else tick,
        **options,
    }
    given = {name: value for name, value in options.items() if value is not None}
    with Studio(path, port=port, **given) as studio, suppress(KeyboardInterrupt):
        click.echo(f"The studio is at {studio.url}\nDownload what you need, then press Ctrl-C.")
        if not no_browser:
            webbrowser.open(studio.url)
        studio.wait()
