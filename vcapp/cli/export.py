"""``vcapp export``."""

import click

import vcapp
from vcapp._shipped import FOLDERS
from vcapp.cli.options.common import FILE, check_output, output_option


def _print_folder(context: click.Context, _: click.Parameter, part: str | None) -> None:
    if part and not context.resilient_parsing:
        click.echo(vcapp.get_include(part))
        context.exit()


@click.command("export")
@click.argument("path", metavar="MODEL", type=FILE)
@output_option(
    "FILE", "The file for the C++ sampler, such as model.vcapp, or - for standard output."
)
@click.option(
    "--include-dir",
    type=click.Choice(list(FOLDERS)),
    is_flag=False,
    flag_value="headers",
    is_eager=True,
    expose_value=False,
    callback=_print_folder,
    help="Print the folder of the C++ headers, or of another part, and exit.",
)
def command(path: str, output: str) -> None:
    """Write a model for the C++ sampler and ns-3.

    The sampler is a header-only library (see --include-dir), and needs no Python.
    """
    from vcapp.simulators import export

    check_output(output, path)
    export(vcapp.load(path), output)
    if output != "-":
        click.echo(f"Wrote {output}, for vcapp::Model::load", err=True)
