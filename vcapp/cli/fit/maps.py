"""``vcapp fit --model map``."""

from collections.abc import Collection
from typing import Any

import click

from vcapp.cli.fit.fitter import Fitter
from vcapp.cli.options.common import Count, per_variable
from vcapp.cli.options.help import section

_MOST_PRINTED = 50

_OPTIONS = section(
    "A MAP (--model map)",
    click.option(
        "--method",
        metavar="METHOD",
        default="em",
        help="The fitting method: em (the default), moments, correlations or joint_moments. The "
        "last two first fit the distribution that --marginal names.",
    ),
    click.option(
        "--refine",
        is_flag=True,
        help="Improve the fit: after em, optimise all rates; after moments, fit all lags and the "
        "density.",
    ),
)


def _arguments(names: list[str], _: Collection[str], **given: Any) -> dict[str, Any]:
    names = ["gap"] if "gap" in names else names
    size = _for_gaps(per_variable(given["states"], names, Count(least=1)), names)
    if size and given["method"] == "moments":
        raise click.UsageError("--method moments takes as many states as it needs: drop --states.")
    marginal = _for_gaps(per_variable(given["marginal"], names), names)
    same = {key: given[key] for key in ("method", "refine", "lags")}
    return same | {"states": size or 4, "distribution": marginal}


def _for_gaps(choices: dict[str, Any], names: list[str]) -> Any:
    if others := set(choices) - set(names):
        raise click.UsageError(f"an option names {min(others)!r}, but a MAP has only the gaps.")
    return choices.get(names[0])


def _matrices(model: Any) -> list[str]:
    if model.states > _MOST_PRINTED:
        return ["D0 and D1 are too large to show: vcapp.load(MODEL).to_code() prints them."]
    return [f"# NumPy\n{model.to_code('numpy')}", f"% MATLAB\n{model.to_code('matlab')}"]


FITTER = Fitter(
    "a Markovian arrival process of the interarrival times, with --states states (4 by default)",
    _OPTIONS,
    ("method", "refine", "lags", "marginal", "states"),
    _arguments,
    "fit_map",
    _matrices,
)
