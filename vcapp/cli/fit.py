"""``vcapp fit``."""

from dataclasses import replace
from typing import Any

import click

import vcapp
from vcapp.cli._options import (
    FILE,
    Count,
    check_output,
    per_variable,
    read,
    trace_options,
    warnings_shown,
)


@click.command("fit")
@click.option("-o", "--output", metavar="MODEL", type=FILE, required=True, help="The model file.")
@trace_options
@click.option(
    "--lags",
    metavar="H",
    type=Count(),
    default=30,
    show_default=True,
    help="Match the correlations at lags 0 to H.",
)
@click.option(
    "--marginal",
    metavar="[VAR=]METHOD",
    multiple=True,
    help="How to fit a distribution: auto (the default), hyper_erlang or discrete.",
)
@click.option("--states", metavar="[VAR=]N", multiple=True, help="The size of a distribution.")
@click.option(
    "--coupling",
    metavar="[VAR=]KIND",
    multiple=True,
    help="auto (the default), series or quantile.",
)
def command(
    output: str,
    lags: int,
    marginal: tuple[str, ...],
    states: tuple[str, ...],
    coupling: tuple[str, ...],
    **source: Any,
) -> None:
    """Fit a model to a trace, and compare the two.

    An option with [VAR=] holds for all variables or for the named one, and may be repeated.
    """
    check_output(output, source["path"])
    piped = output == "-"
    trace, notes = read(**source)
    for note in notes:
        click.echo(note, err=piped)
    names = [str(name) for name in trace.data_vars]
    with warnings_shown() as shown:
        model = vcapp.fit(
            trace,
            lags,
            marginals=per_variable(marginal, names),
            coupling=per_variable(coupling, names),
            states=per_variable(states, names, Count(least=1)),
        )
    vcapp.save(model, output)
    if diagnostics := model.diagnostics:
        unseen = tuple(note for note in diagnostics.notes if note not in shown)
        click.echo(replace(diagnostics, notes=unseen), err=piped)
    if not piped:
        click.echo(f"Wrote {output}")
