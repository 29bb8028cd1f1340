"""``vcapp export``."""

from typing import Any

import click

import vcapp
from vcapp._shipped import FOLDERS
from vcapp.cli.options.common import (
    FILE,
    Count,
    check_output,
    load_model,
    output_option,
    refuse,
    seed_option,
)
from vcapp.cli.options.help import subcommand
from vcapp.cli.options.requests import request_arguments, request_options, tell_of_lag
from vcapp.cli.options.timing import check_extent, paced, timing_options


def _print_folder(context: click.Context, _: click.Parameter, part: str | None) -> None:
    if part and not context.resilient_parsing:
        click.echo(vcapp.get_include(part))
        context.exit()


@subcommand(
    "export",
    "model.json --to k6 --url http://localhost:8080 --duration 10min -o load.js",
    "model.json -o model.vcapp",
)
@click.argument("path", metavar="MODEL", type=FILE)
@output_option(
    "FILE",
    "The file to write: a script such as load.js or locustfile.py or, for C++, a file such as "
    "model.vcapp, or - for standard output.",
)
@click.option(
    "--to",
    type=click.Choice(["k6", "locust", "cpp"], case_sensitive=False),
    default="cpp",
    help="The target: a load generator, or the C++ sampler (the default), which takes none of "
    "the options for a load test.",
)
@click.option("-n", "--events", metavar="N", type=Count(least=1), help="The number of requests.")
@timing_options("The length of the test, such as 90s or 10min. Give this or -n.")
@seed_option()
@request_options(
    "The address of the server to test, such as http://localhost:8080. Required for a load test."
)
@click.option(
    "--include-dir",
    type=click.Choice(list(FOLDERS)),
    is_flag=False,
    flag_value="headers",
    is_eager=True,
    expose_value=False,
    callback=_print_folder,
    help="Print the folder of the C++ headers, or of the named files, and exit.",
)
def command(path: str, output: str, to: str, **options: Any) -> None:
    """Write a load test for k6 or Locust, or a model for C++.

    MODEL is a file from `vcapp fit`. A load test is a script, with a table of timed requests beside
    it. The C++ sampler is a header-only library (see --include-dir) that needs no Python, and works
    in ns-3 and OMNeT++.
    """
    if to != "cpp":
        _load_test(path, output, to, **options)
        return
    from vcapp.simulators import export

    refuse(options, "is for a load test: add --to k6 or --to locust")
    check_output(output, path)
    export(vcapp.load(path), output)
    if output != "-":
        click.echo(f"Wrote {output}, for vcapp::Model::load", err=True)


def _load_test(
    path: str,
    output: str,
    to: str,
    url: str | None,
    events: int | None,
    duration: float | None,
    start: str | None,
    seed: int | None,
    **options: Any,
) -> None:
    from vcapp._display.wording import counted, number, seconds
    from vcapp.loadtests.scripts import data_file, export

    if url is None:
        raise click.UsageError(f"--to {to} needs --url, the address of the server to test.")
    check_extent(events, duration)
    arguments, inputs = request_arguments(options)
    for file in output, str(data_file(output)):
        check_output(file, path, *inputs, *filter(None, [options["schedule"]]))
    model = paced(load_model(path), start, **options)
    test = export(model, output, to, url, n=events, duration=duration, rng=seed, **arguments)
    tell_of_lag(model, test.seconds)
    rate = f" ({number(test.requests / test.seconds)} a second)" if test.seconds else ""
    click.echo(
        f"Wrote {test.script} and {test.data}: {counted(test.requests, 'request')} in "
        f"{seconds(test.seconds)}{rate}, with {test.sources}.\nRun it with: {test.command}",
        err=True,
    )
