"""``vcapp studio``."""

from contextlib import suppress
from typing import Any

import click

from vcapp.cli.options.common import reading_arguments, trace_options


@click.command("studio")
@trace_options
@click.option(
    "--port", metavar="N", type=click.IntRange(0, 65535), default=0, help="By default a free one."
)
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def command(path: str, port: int, no_browser: bool, **options: Any) -> None:
    """Fit a model by looking at it, on a page that only this machine can open."""
    import webbrowser

    from vcapp.studio import Studio

    given = reading_arguments(**options)
    with Studio(path, model="auto", port=port, **given) as studio, suppress(KeyboardInterrupt):
        click.echo(f"The studio is at {studio.url}\nDownload what you need, then press Ctrl-C.")
        if not no_browser:
            webbrowser.open(studio.url)
        studio.wait()
