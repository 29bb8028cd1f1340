"""``vcapp fit --model regimes``."""

from collections.abc import Collection
from typing import Any

import click

from vcapp.cli.fit.fitter import Fitter
from vcapp.cli.options.common import Count, per_variable, together

_MOST_LISTED = 12
_SIZES = ("cells", "run_length", "regimes")
_OPTIONS = together(
    click.option(
        "--cells", metavar="N", type=Count(), help="For regimes: the cells of each variable."
    ),
    click.option(
        "--run-length", metavar="N", type=Count(), help="For regimes: the events in a run."
    ),
    click.option("--regimes", metavar="N", type=Count(), help="For regimes: the most regimes."),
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
    rules = [f"  {rule!s:.96}" for rule in getattr(model, "rules", ())]
    if (more := len(rules) - _MOST_LISTED) > 1:
        rules[_MOST_LISTED:] = [f"  and {more:,} more"]
    return ["\n".join(["Every event keeps these rules:", *rules])] if rules else []


FITTER = Fitter(
    "a regime model, which keeps any kind of dependence",
    _OPTIONS,
    (*_SIZES, "marginal", "states", "by", "cycle"),
    _arguments,
    "fit_regimes",
    listed_rules,
)
