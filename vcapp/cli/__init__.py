"""The ``vcapp`` command. Heavy imports wait until a command runs, so ``--help`` is instant."""

import click

from vcapp import __version__
from vcapp.cli import demo, describe, export, link, replay, report, sample, series, studio
from vcapp.cli._failures import Commands
from vcapp.cli.fit import command as fit


@click.group(
    cls=Commands,
    commands=[
        demo.command,
        describe.command,
        export.command,
        fit.command,
        series.forecast,
        series.impute,
        link.command,
        replay.command,
        report.command,
        sample.command,
        studio.command,
    ],
    epilog="""\b
Examples:
  vcapp describe access.log
  vcapp fit access.log --model auto -o model.json
  vcapp report access.log model.json -o report.html
  vcapp sample model.json --duration 1h -o workload.csv""",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="vcapp", message="%(prog)s %(version)s")
def main() -> None:
    """Turn a measured trace into a compact model, and the model into synthetic workload.

    A trace is a file with a row for each event, such as a web server's log, a packet capture or a
    CSV table. `vcapp COMMAND --help` explains a command. `vcapp demo` needs no data.
    """
