import click
import pytest
from click.testing import CliRunner

from vcapp import Queue
from vcapp.cli.options.common import typed
from vcapp.cli.options.queue import QUEUE_KEYS, make_queue, queue_options


@click.command()
@queue_options
def command(**options):
    click.echo(f"{make_queue(options)!r} {options} {typed(*QUEUE_KEYS)}")


@pytest.mark.parametrize(
    ("line", "queue", "flags"),
    [
        ("", Queue([0.3, 0.5, 0.8], 50), []),
        ("--load 1/3,0.5 --load 1", Queue([1 / 3, 0.5, 1], 50), ["--load"]),
        ("--waiting-room unlimited", Queue([0.3, 0.5, 0.8], None), ["--waiting-room"]),
        (
            "--service size --servers 2 --exponential",
            Queue([0.3, 0.5, 0.8], 50, "size", servers=2, exponential=True),
            ["--service", "--servers", "--exponential"],
        ),
    ],
)
def test_options_make_the_queue(line, queue, flags):
    assert CliRunner().invoke(command, line).output == f"{queue!r} {{}} {flags}\n"


@pytest.mark.parametrize("line", ["--load high", "--load 1/0", "--waiting-room -1", "--servers 0"])
def test_bad_options_are_named(line):
    result = CliRunner().invoke(command, line)
    assert result.exit_code == 2
    assert line.split()[0] in result.output
