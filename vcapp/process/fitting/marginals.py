"""The step of a fit that chooses, fits and judges each variable's marginal."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

from vcapp._checks import by_variable
from vcapp._scheduling import is_scheduler_set, run_all
from vcapp.distributions import Bins, Distribution, as_distribution, fit_distribution, ks_distance
from vcapp.process.couplings.kinds import Coupling
from vcapp.process.diagnostics import MarginalFit
from vcapp.process.fitting.trace_summary import TraceSummary, about
from vcapp.process.solving.messages import marginal_misses

_MARGINALS_FOR_TASKS = 8  # fewer are done before they would reach the workers


def marginal_choices(
    marginals: Any, states: Any, names: Sequence[str], texts: Collection[str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Each variable's marginal and states. One method or size for all passes over the ``texts``."""
    choices: dict[str, Any] = by_variable(marginals, names, "marginals", "auto")
    sizes = by_variable(states, names, "states", None)
    if len(texts) < len(names):
        choices |= dict.fromkeys(texts, "auto") if isinstance(marginals, str) else {}
        sizes |= {} if isinstance(states, Mapping) else dict.fromkeys(texts)
    return choices, sizes


def fit_marginals(
    evidence: TraceSummary, choices: dict[str, Any], sizes: Mapping[str, Any]
) -> dict[str, Distribution]:
    """Each variable's marginal, from its bins."""
    names = list(choices)
    given = choices | evidence.labelled
    calls = [partial(_fit_marginal, n, evidence.bins[n], given[n], sizes[n]) for n in names]
    many = sum(isinstance(choice, str) for choice in given.values()) >= _MARGINALS_FOR_TASKS
    if len(calls) < _MARGINALS_FOR_TASKS and all(choice == "auto" for choice in choices.values()):
        results = [call() for call in calls]  # in less time than it takes to make a progress bar
    else:
        results = run_all(calls, "fitting marginals", "variables", many and is_scheduler_set())
    return dict(zip(names, results, strict=True))


def judge_marginals(
    evidence: TraceSummary,
    fitted: Mapping[str, Distribution],
    couplings: Mapping[str, Coupling],
    choices: Mapping[str, Any],
) -> tuple[dict[str, MarginalFit], list[str]]:
    """Each marginal against the trace, and a sentence on each that misses it."""
    events, measured = sum(evidence.lengths), evidence.correlation
    fits = {}
    misses: list[str] = []
    for name, marginal in fitted.items():
        bins, kind = evidence.bins[name], couplings[name].kind
        distance = ks_distance(marginal, bins)
        fits[name] = MarginalFit(
            bins.mean, marginal.mean(), bins.std, marginal.std(), distance, kind
        )
        misses += marginal_misses(name, fits[name], events, choices[name] == "auto", measured)
    return fits, misses


def _fit_marginal(name: str, bins: Bins, choice: Any, states: int | None) -> Distribution:
    with about(name):
        if isinstance(choice, str):
            return fit_distribution(bins, choice, states)
        return as_distribution(choice)
