"""``vcapp fit --model map``."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

import vcapp
from vcapp.cli.options.common import Count, per_variable, refuse, together, warnings_shown

if TYPE_CHECKING:
    import xarray as xr

#: The options that only one kind of model takes.
_ONLY = {"map": ("method", "refine"), "vcapp": ("order", "coupling", "calibrate", "max_move")}
_MOST_PRINTED = 50


#: `take_map_options` reads these.
map_options = together(
    click.option(
        "--model",
        type=click.Choice(list(_ONLY)[::-1]),
        default="vcapp",
        help="vcapp (the default), or map: a Markovian arrival process of the gaps, with "
        "--states states (4 by default). Its D0 and D1 are printed for NumPy and MATLAB.",
    ),
    click.option(
        "--method",
        metavar="METHOD",
        default="em",
        help="For a MAP: em (the default), moments, correlations or joint_moments. The last "
        "two first fit the distribution that --marginal names.",
    ),
    click.option(
        "--refine",
        is_flag=True,
        help="For a MAP: after em, free all rates; after moments, fit lags and density.",
    ),
)


def take_map_options(options: dict[str, Any]) -> dict[str, Any] | None:
    """The arguments for ``fit_and_save`` if a MAP is asked for, taken out of ``options``."""
    model = options.pop("model")
    (other,) = set(_ONLY) - {model}
    refuse(_ONLY[other], f"is only for --model {other}")
    taken = {name: options.pop(name) for name in _ONLY["map"]}
    return taken if model == "map" else None


def fit_and_save(
    traces: list["xr.Dataset"],
    output: str,
    lags: int | list[int],
    marginal: tuple[str, ...],
    states: tuple[str, ...],
    method: str,
    refine: bool,
) -> None:
    """Fit a MAP, write it, and print its record and its matrices."""
    names = ["gap"] if "gap" in traces[0] else [str(name) for name in traces[0].data_vars]
    size = _for_gaps(per_variable(states, names, Count(least=1)), names)
    if size and method == "moments":
        raise click.UsageError("--method moments takes as many states as it needs: drop --states.")
    with warnings_shown() as shown:
        model = vcapp.fit_map(
            traces,
            size or 4,
            method,
            refine=refine,
            lags=lags,
            distribution=_for_gaps(per_variable(marginal, names), names),
        )
    vcapp.save(model, output)
    assert model.diagnostics
    unseen = tuple(note for note in model.diagnostics.notes if note not in shown)
    parts = [f"{model.name}\n{replace(model.diagnostics, notes=unseen)}"]
    if model.states <= _MOST_PRINTED:
        parts += [f"# NumPy\n{model.to_code('numpy')}", f"% MATLAB\n{model.to_code('matlab')}"]
    else:
        parts.append("D0 and D1 are too large to show: vcapp.load(MODEL).to_code() prints them.")
    if output != "-":
        parts.append(f"Wrote {output}")
    click.echo("\n\n".join(parts), err=output == "-")


def _for_gaps(choices: dict[str, Any], names: list[str]) -> Any:
    if others := set(choices) - set(names):
        raise click.UsageError(f"an option names {min(others)!r}, but a MAP has only the gaps.")
    return choices.get(names[0])
