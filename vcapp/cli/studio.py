"""``vcapp studio``."""

from contextlib import suppress
from typing import Any

import click

from vcapp.cli.options.common import reading_arguments, trace_options
from vcapp.cli.options.help import subcommand


@subcommand("studio", "access.log")
@trace_options
@click.option(
    "--port",
    metavar="N",
    type=click.IntRange(0, 65535),
    default=0,
    help="The port to serve on. The default is a free one.",
)
@click.option(
    "--no-browser", is_flag=True, help="Print the page's address, and do not open a browser."
)
def command(path: str, port: int, no_browser: bool, **options: Any) -> None:
    """Fit a model interactively, in a web browser.

    TRACE is a file or a folder. The page is served to this machine only, until Ctrl-C.
    """
    import webbrowser

    from vcapp.studio import Studio

    given = reading_arguments(**options)
    with Studio(path, model="auto", port=port, **given) as studio, suppress(KeyboardInterrupt):
        click.echo(f"The studio is at {studio.url}\nDownload what you need, then press Ctrl-C.")
        if not no_browser:
            webbrowser.open(studio.url)
        studio.wait()
