"""``vcapp fit --model vcapp``."""

from collections.abc import Collection
from typing import Any

import click

from vcapp.cli.fit.fitter import Fitter
from vcapp.cli.options.common import Count, per_variable, refuse
from vcapp.cli.options.help import section, together
from vcapp.cli.options.queue import QUEUE_KEYS, make_queue, queue_options


def _lags(context: click.Context, parameter: click.Parameter, given: str) -> int | list[int]:
    parts = [part.strip() for part in given.split(",") if part.strip()]
    if len(parts) > 1 and any(len(part) > 1 and part.startswith("0") for part in parts):
        raise click.BadParameter(f"{given!r} has a thousands separator, but commas separate lags.")
    lags = [Count().convert(part, parameter, context) for part in parts or [given]]
    return lags if "," in given else lags[0]


def _order(
    context: click.Context, parameter: click.Parameter, given: str | None
) -> tuple[int, ...] | str | None:
    if given is None or given == "auto":
        return given
    if given.count(",") != 1:
        raise click.BadParameter(f"{given!r} is neither P,Q (such as 2,1) nor auto.")
    return tuple(Count().convert(part, parameter, context) for part in given.split(","))


_OPTIONS = section(
    "A VCAPP (--model vcapp)",
    click.option(
        "--lags",
        metavar="H|A,B",
        default="30",
        show_default=True,
        callback=_lags,
        help="Match the autocorrelations and cross-correlations at lags 0 to H, or at a list "
        "such as 1,10,100,1000. Also for a MAP.",
    ),
    click.option(
        "--order",
        metavar="P,Q|auto",
        callback=_order,
        help="The order of the underlying Gaussian VARMA process, or auto for the smallest that "
        "fits. The default is VAR(H), or auto for a list of lags.",
    ),
    click.option(
        "--marginal",
        metavar="[VAR=]METHOD",
        multiple=True,
        help="How to fit a variable's distribution: auto (the default), hyper_erlang, moments, "
        "cluster, acyclic, monocyclic, discrete, empirical, johnson, or a family in scipy.stats "
        "such as lognorm. Also for a regime model or a MAP.",
    ),
    click.option(
        "--states",
        metavar="[VAR=]N",
        multiple=True,
        help="The number of states (phases) of a distribution. Also for a regime model or a MAP.",
    ),
    click.option(
        "--coupling",
        metavar="[VAR=]KIND",
        multiple=True,
        help="How the Gaussian process drives a variable: auto (the default), series, quantile "
        "or branch_quantile.",
    ),
    click.option(
        "--calibrate",
        is_flag=True,
        help="Tune the model to the queue that the next section describes, at some cost in the "
        "accuracy of the correlations. Without this, the queue's options are not accepted.",
    ),
    click.option(
        "--max-move",
        metavar="X",
        type=float,
        help="The largest change that --calibrate may make to a correlation. The default is "
        "0.05, and more only if the queue is still missed.",
    ),
)


def _arguments(names: list[str], texts: Collection[str], **given: Any) -> dict[str, Any]:
    numbers, lags = [name for name in names if name not in texts] or names, given["lags"]
    arguments = {
        "lags": lags,
        "marginals": per_variable(given["marginal"], numbers),
        "order": given["order"] or ("auto" if isinstance(lags, list) else None),
        "coupling": per_variable(given["coupling"], names),
        "states": per_variable(given["states"], numbers, Count(least=1)),
    }
    if given["calibrate"]:
        return arguments | {"calibrate": make_queue(given), "max_move": given["max_move"]}
    return arguments


def _check(given: dict[str, Any]) -> None:
    if not given["calibrate"]:
        refuse(QUEUE_KEYS, "describes the queue of --calibrate: add that")
        refuse(["max_move"], "is a limit for --calibrate: add that")


_KEYS = ("lags", "order", "marginal", "states", "coupling", "calibrate", "max_move", *QUEUE_KEYS)
FITTER = Fitter(
    "marginals joined by a Gaussian copula (the default)",
    together(_OPTIONS, queue_options),
    (*_KEYS, "by", "cycle"),
    _arguments,
    "fit",
    check=_check,
)
