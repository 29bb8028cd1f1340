"""``vcapp export``."""

import click

import vcapp
from vcapp.cli.options.common import FILE, check_output, output_option


@click.command("export")
@click.argument("path", metavar="MODEL", type=FILE)
@output_option(
    "FILE", "The file for the C++ sampler, such as model.vcapp, or - for standard output."
)
def command(path: str, output: str) -> None:
    """Write a model for the C++ sampler and ns-3.

    The sampler is the header-only library in io/cpp, and needs no Python.
    """
    from vcapp.simulators import export

    check_output(output, path)
    export(vcapp.load(path), output)
    if output != "-":
        click.echo(f"Wrote {output}, for vcapp::Model::load", err=True)
