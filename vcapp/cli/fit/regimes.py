"""``vcapp fit --model regimes``."""

from collections.abc import Collection
from typing import Any

import click

from vcapp.cli.fit.fitter import Fitter
from vcapp.cli.options.common import Count, per_variable
from vcapp.cli.options.help import section

_MOST_LISTED = 12
_SIZES = ("cells", "run_length", "regimes")
_OPTIONS = section(
    "A regime model (--model regimes)",
    click.option(
        "--cells",
        metavar="N",
        type=Count(),
        help="About how many intervals (cells) each numeric variable is cut into.",
    ),
    click.option(
        "--run-length",
        metavar="N",
        type=Count(),
        help="The number of consecutive events that share a regime.",
    ),
    click.option("--regimes", metavar="N", type=Count(), help="The largest number of regimes."),
)


def _arguments(names: list[str], texts: Collection[str], **given: Any) -> dict[str, Any]:
    numbers = [name for name in names if name not in texts] or names
    return {
        "marginals": per_variable(given["marginal"], numbers),
        "states": per_variable(given["states"], numbers, Count(least=1)),
        **{key: given[key] for key in _SIZES if given[key] is not None},
    }


def listed_rules(model: Any) -> list[str]:
    """A paragraph with the model's first rules, if it has any."""
    texts = map(str, getattr(model, "rules", ()))
    rules = [f"  {text}" if len(text) <= 96 else f"  {text[:93]}..." for text in texts]
    if (more := len(rules) - _MOST_LISTED) > 1:
        rules[_MOST_LISTED:] = [f"  and {more:,} more"]
    return ["\n".join(["Every event keeps these rules:", *rules])] if rules else []


FITTER = Fitter(
    "a regime model, which also keeps nonlinear dependence",
    _OPTIONS,
    (*_SIZES, "marginal", "states", "by", "cycle"),
    _arguments,
    "fit_regimes",
    listed_rules,
)
