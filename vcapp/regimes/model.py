"""The regime model: marginals coupled by a slow sequence of regimes and a fast chain of cells."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from vcapp import _checks
from vcapp._compiled.random_streams import new_key
from vcapp._display.wording import counted
from vcapp._typing import Seed
from vcapp.distributions import Discrete, Distribution
from vcapp.errors import InputError
from vcapp.models import Independent, Model, Summary
from vcapp.models.base import checked_marginals
from vcapp.models.sampler import BlockSampler, Position
from vcapp.regimes.chain import CellChoice, choice_tree, log_odds
from vcapp.regimes.diagnostics import RegimeDiagnostics
from vcapp.regimes.runs import RunSequence
from vcapp.regimes.sampler import RegimeSampler
from vcapp.regimes.validation import check_parts
from vcapp.rules import ModelWithRules, Rule, Ruled, RulesSampler
from vcapp.rules.values import ValueRule

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED_REGIMES = 8


class RegimeModel(ModelWithRules):
    """A stream of events that passes through regimes, such as bursts and lulls.

    Unlike a VCAPP, it keeps dependence that is not monotone, dependence in the tails, the
    direction of time, long memory, missing values and rules. `fit_regimes` makes one.

    Parameters
    ----------
    marginals : dict
        Each variable's distribution, for the values that are not missing.
    cells : dict
        How each variable is cut into cells and how its cell is chosen, in drawing order.
    runs : RunSequence
        The sequence of regimes.
    rules : list of Rule
        The rules that every event keeps.
    diagnostics : RegimeDiagnostics, optional
        The record of the fit that made the model.

    Raises
    ------
    InputError
        If the parts do not fit together.

    Examples
    --------
    >>> import vcapp
    >>> model = vcapp.fit_regimes(vcapp.trace.demo_trace(500))
    >>> model.with_rate(100).sample(1000, rng=1).sizes["event"]
    1000
    """

    cells: Mapping[str, CellChoice]
    runs: RunSequence
    diagnostics: RegimeDiagnostics | None
    _marginals: dict[str, Distribution]

    def __init__(
        self,
        marginals: Mapping[str, Any],
        cells: Mapping[str, CellChoice],
        runs: RunSequence,
        rules: Iterable[Rule] = (),
        *,
        diagnostics: RegimeDiagnostics | None = None,
    ) -> None:
        checked = checked_marginals(marginals)
        if set(cells) != set(checked):
            raise InputError(f"there are marginals of {[*checked]}, but cells of {[*cells]}")
        if "gap" in cells and cells["gap"].missing:
            raise InputError("'gap' cannot have missing values")
        check_parts([*cells], [*cells.values()], runs)
        self._set(_marginals=checked, cells=dict(cells), runs=runs)
        self._set(rules=tuple(rules), diagnostics=diagnostics)

    @property
    def name(self) -> str:
        """The kind of model, with its number of regimes."""
        if self.runs.count == 1 and not any(c.tables or c.tilt.any() for c in self.cells.values()):
            return "Independent"
        return f"RegimeModel({counted(self.runs.count, 'regime')})"

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self._marginals)

    @property
    def marginals(self) -> Mapping[str, Distribution]:
        """Each variable's distribution, for the values that are not missing."""
        return MappingProxyType(self._marginals)

    @property
    def missing(self) -> Mapping[str, float]:
        """The share of missing values in each variable that has any."""
        return {n: float(self.cells[n].spans[0]) for n in self.variables if self.cells[n].missing}

    @property
    def regimes(self) -> pd.DataFrame:
        """A row for each regime: its share of the events, its mean stay and its mean values.

        The stay is a number of events. For text, the value is the most frequent label.
        """
        events, regimes = self._lap, self.runs.by_event(self.runs.regimes)
        counts = np.bincount(regimes)
        visits = np.bincount(regimes[np.r_[True, regimes[1:] != regimes[:-1]]])
        table = pd.DataFrame({"share": counts / len(regimes), "stay": counts / visits.clip(1)})
        values = {
            name: events[name].groupby(regimes).agg(_mode if marginal.labels else "mean")
            for name, marginal in self._marginals.items()
        }
        return pd.concat([table, pd.DataFrame(values)], axis=1).rename_axis("regime")

    def sampler(self) -> BlockSampler:
        if not any("gap" in rule.variables for rule in self.rules):
            return super().sampler()
        untimed = RegimeSampler(self._marginals, self.cells, self.runs, timed=False)
        return RulesSampler(untimed, self.rules)

    def sampler_without_rules(self) -> RegimeSampler:
        return RegimeSampler(self._marginals, self.cells, self.runs)

    def scaled(self, variable: str, factor: float) -> "RegimeModel":
        marginal = self._marginals[_checks.one_of(variable, "variable", self.variables)]
        factor = _checks.positive(factor, "factor")
        return self._having(variable, marginal.scaled(factor)).with_rules_adapted(variable, factor)

    def with_marginal(self, variable: str, marginal: Any) -> "RegimeModel":
        """Replace one variable's marginal distribution, and keep the dependence of its ranks.

        Parameters
        ----------
        variable : str
            The name of the variable.
        marginal : distribution
            One of vcapp's, or a frozen one of ``scipy.stats``. Text needs a `Discrete` with labels.

        Returns
        -------
        RegimeModel
            The new model. Rules that its values cannot keep are dropped, with a warning.
        """
        old = self._marginals[_checks.one_of(variable, "variable", self.variables)]
        new = checked_marginals({variable: marginal})[variable]
        if bool(new.labels) != bool(old.labels):
            kind = "text, so it needs a Discrete with" if old.labels else "a number, so it has no"
            raise InputError(f"{variable!r} is {kind} labels")
        return self._having(variable, in_order_of(old.labels, new)).with_rules_adapted(variable)

    def independent(self) -> Model:
        """The same marginals and shares of missing values, with no dependence.

        Returns
        -------
        Model
            A model of independent events. It keeps only the rules about single variables.
        """
        rules = [rule for rule in self.rules if isinstance(rule, ValueRule)]
        return without_dependence(self._marginals, self.missing, rules)

    def summary(self) -> Summary:
        """The model's distributions, largest regimes, rules and fit, as text and as HTML.

        Returns
        -------
        Summary
            It prints as text, and shows as tables in a notebook.
        """
        summary = super().summary()
        names = {"Largest correlation error": "Rank correlation error"}
        summary = replace(summary, facts={names.get(k, k): v for k, v in summary.facts.items()})
        marginals = summary.tables["Marginal distributions"]
        if self.missing:
            marginals["missing"] = (
                pd.Series(self.missing).reindex(marginals.index).fillna(0).round(3)
            )
        if self.runs.count == 1:
            return summary
        facts = {"Regimes": f"{self.runs.count}", "Events in a run": f"{self.runs.length}"}
        largest = self.regimes.iloc[:, :7]
        largest = largest.iloc[np.argsort(-largest.iloc[:, 0], kind="stable")[:_LISTED_REGIMES]]
        largest.iloc[:, :2] = largest.iloc[:, :2].round({"share": 3, "stay": 1})
        return summary.adding(facts, {"The largest regimes": largest})

    def plot(self, variables: Sequence[str] | None = None, rng: Seed = 0) -> "Figure":
        """Plot the regimes, and each variable's sample, distribution and autocorrelation.

        Parameters
        ----------
        variables : list of str, optional
            The variables to plot. By default, the first six.
        rng : int or Generator, default 0
            The seed of the sample.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with the regimes at the top and a row for each variable.
        """
        from vcapp.models.plot import plot_model
        from vcapp.regimes.plot import plot_regimes

        def above(row: Any, names: Sequence[str]) -> None:
            plot_regimes(row, self.runs, self.regimes, self._lap, names)

        sample = self.sample(20_000, rng)
        return plot_model(self.name, sample, self.correlation(30), variables, above)

    @cached_property
    def _lap(self) -> pd.DataFrame:
        """A sample that goes through the runs once, in their own order."""
        runs, key = replace(self.runs, joints=self.runs.joints[:0]), new_key(0)
        sampler = RegimeSampler(self._marginals, self.cells, runs)
        start = Position(key, 0, sampler.chain.start(key, 0))
        return pd.DataFrame(sampler.draw(start, runs.events).columns)

    def _having(self, variable: str, marginal: Distribution) -> "RegimeModel":
        marginals = self._marginals | {variable: marginal}
        return RegimeModel(marginals, self.cells, self.runs, self.rules)


def without_dependence(
    marginals: Mapping[str, Distribution], missing: Mapping[str, float], rules: Sequence[Rule] = ()
) -> Model:
    """Independent draws. If some are to be missing, a regime model with no tables draws them."""
    if not missing:
        return Ruled(Independent(marginals), rules) if rules else Independent(marginals)
    cells, nothing = {}, np.zeros(1)
    for name in marginals:
        shares = np.array([missing[name], 1 - missing[name]] if name in missing else [1.0])
        choices = choice_tree(shares)
        bias = log_odds(choices, shares)
        cells[name] = CellChoice(
            shares, shares, name in missing, 0 * shares, nothing, nothing, choices, bias
        )
    return RegimeModel(marginals, cells, RunSequence.blank(len(cells)), rules)


def in_order_of(labels: Sequence[str] | None, marginal: Distribution) -> Distribution:
    """The marginal with those of its labels first that are known, since cells go by their order."""
    if not labels or not isinstance(marginal, Discrete) or not marginal.labels:
        return marginal
    weights = dict(zip(marginal.labels, marginal.weights, strict=True))
    order = [label for label in dict.fromkeys([*labels, *weights]) if label in weights]
    return Discrete(np.arange(len(order)), [weights[label] for label in order], order)


def _mode(labels: pd.Series) -> Any:
    return labels.mode().iloc[0] if labels.notna().any() else None
