"""Models whose events keep rules."""

import copy
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from vcapp._compiled.random_streams import BLOCK, new_key
from vcapp._warnings import warn
from vcapp.distributions import Distribution, fit_distribution
from vcapp.errors import FitWarning, InputError
from vcapp.models import Model, Summary
from vcapp.models.sampler import BlockSampler
from vcapp.rules.arithmetic import Sum
from vcapp.rules.base import Rule, factorized, places, several
from vcapp.rules.parsing import as_rule
from vcapp.rules.repair.group import derivations
from vcapp.rules.sampler import RulesSampler
from vcapp.rules.values import Category, MultipleOf, ValueRule

#: Rules move a marginal if they change its cdf by more than this, in a trial of so many events.
_MOVED, _TRIAL = 0.015, 8 * BLOCK


class ModelWithRules(Model):
    """A model whose events keep some rules, which are a last step on each block.

    A subclass gives `variables` and `sampler_without_rules`, and stores its rules with
    ``self._set(rules=tuple(rules))``. Where it scales a variable or replaces its marginal, it makes
    the new model with the old rules, and returns that model's `with_rules_adapted`.

    Examples
    --------
    >>> import vcapp
    >>> model = vcapp.fit_regimes(vcapp.trace.demo_trace(500), rules=None)
    >>> model.with_rules("size <= 1000").rules
    (<Bounds: size <= 1000>,)
    """

    #: The rules that every event keeps.
    rules: tuple[Rule, ...] = ()

    @abstractmethod
    def sampler_without_rules(self) -> BlockSampler:
        """Make the block sampler that draws all variables, whose events may break the rules."""

    def sampler(self) -> BlockSampler:
        inner = self.sampler_without_rules()
        return RulesSampler(inner, self.rules) if self.rules else inner

    def with_rules(self, *rules: Rule | str) -> Self:
        """The same model with more rules.

        Parameters
        ----------
        *rules : Rule or str
            Text such as ``"a <= b"``, ``"a + b <= 4096"`` or ``"total = a + b"`` is parsed, and
            never evaluated.

        Returns
        -------
        Model
            A new model of the same kind, whose events keep the old rules and the new ones.

        Raises
        ------
        InputError
            If a rule cannot be read, or no event can keep them all.
        """
        added = [as_rule(rule, self.variables) for given in rules for rule in several(given)]
        model = self._with([*self.rules, *added])
        _ = model._sampler  # it refuses rules that cannot be kept
        return model

    def without_rules(self, *rules: Rule | str) -> Self:
        """The same model without some of its rules.

        Parameters
        ----------
        *rules : Rule or str
            The rules to drop. If none is given, all are dropped.

        Returns
        -------
        Model
            A new model of the same kind.

        Raises
        ------
        InputError
            If the model has no such rule.
        """
        dropped = set() if rules else set(self.rules)
        for given in (rule for each in rules for rule in several(each)):
            found = [rule for rule in self.rules if given in (rule, str(rule))]
            if not found:
                wanted = _essence(as_rule(given, self.variables))
                found = [rule for rule in self.rules if _essence(rule) == wanted]
            if not found:
                stated = "; ".join(map(str, self.rules)) or "none"
                raise InputError(f"the model has no rule '{given}': its rules are {stated}")
            dropped.update(found)
        return self._with(rule for rule in self.rules if rule not in dropped)

    def with_rules_adapted(self, variable: str, factor: float | None = None) -> Self:
        """Adapt the rules after one variable has changed. This is a helper for subclasses.

        A sum is kept by deriving its total. A rule that would undo the change or move a marginal is
        dropped, with a `FitWarning`.

        Parameters
        ----------
        variable : str
            The variable that has changed.
        factor : float, optional
            The factor by which it was scaled. The bounds, steps and values in the rules are scaled
            too. Without a factor, the variable is taken to have a new marginal distribution.

        Returns
        -------
        Model
            This model with the rules that still apply.
        """
        if factor == 1 or not any(variable in rule.variables for rule in self.rules):
            return self
        derived, reached = derivations(self.rules), {variable}
        for name, rule in derived.items():
            if isinstance(rule, Sum) and variable != name and reached & set(rule.variables):
                reached.add(name)
        adapted = {
            rule: rule._scaled(variable, factor) if factor and variable in rule.variables else rule
            for rule in self.rules
        }
        if variable in derived and (factor is None or isinstance(derived[variable], Sum)):
            adapted[derived[variable]] = None
        for rule in self.rules:
            # The decimals of a total are those of its parts.
            if isinstance(rule, MultipleOf) and rule.variable in reached - {variable}:
                del adapted[rule]
        doubtful = [
            old
            for old, new in adapted.items()
            if new and reached & set(old.variables)
            if not (
                factor and variable in old.variables and (new._named() or len(old.variables) == 1)
            )
        ]
        kept = {old: new for old, new in adapted.items() if new and old not in doubtful}
        trial = _Trial(self.sampler_without_rules())
        before = trial.shifts([*kept.values()]) if doubtful else {}
        for old in sorted(doubtful, key=lambda rule: not isinstance(rule, Sum)):
            rules: list[Any] = [*kept.values(), adapted[old]]
            try:
                after = trial.shifts(rules)
            except InputError:
                continue
            totals = {name for name, rule in derivations(rules).items() if isinstance(rule, Sum)}
            if all(after[name] <= before.get(name, 0) + _MOVED for name in after.keys() - totals):
                kept[old], before = rules[-1], after
        if lost := [f"'{rule}'" for rule in adapted if rule not in kept]:
            warn(
                f"The change of {variable!r} drops {', '.join(lost)}, which the new values cannot "
                "keep. Use with_rules to enforce a rule even so.",
                FitWarning,
            )
        return self._with(kept[rule] for rule in self.rules if rule in kept)

    def summary(self) -> Summary:
        summary = super().summary()
        if not self.rules:
            return summary
        table = pd.DataFrame({"rule": map(str, self.rules)}, range(1, len(self.rules) + 1))
        return summary.adding({"Rules": f"{len(self.rules):,}"}, {"Rules": table})

    def _with(self, rules: Iterable[Rule]) -> Self:
        model = copy.copy(self)  # without what is cached
        model._set(rules=tuple(dict.fromkeys(rules)))
        return model

    def _typed(self, sample: xr.Dataset) -> xr.Dataset:
        for rule in self.rules:
            if isinstance(rule, Category):
                codes = places(sample[rule.variable].values, rule.allowed)
                values = pd.Categorical.from_codes(codes, dtype=rule.dtype)
                sample[rule.variable] = ("event", values)
        return sample


class Ruled(ModelWithRules):
    """Any model, with rules that all its events keep.

    Its marginals and its rate are those of ``model``, except for a variable that the rules move.
    That one, and the correlations, are estimated from a sample.

    Parameters
    ----------
    model : Model
        The model that draws the events.
    rules : list of Rule or str
        The rules that its events are made to keep.

    Raises
    ------
    InputError
        If a rule does not fit the variables, or no event can keep them all.

    Examples
    --------
    >>> from scipy import stats
    >>> from vcapp.models import Independent
    >>> from vcapp.rules import Ruled
    >>> model = Ruled(Independent({"a": stats.expon(), "b": stats.gamma(2)}), ["a <= b"])
    >>> sample = model.sample(10_000, rng=1)
    >>> bool((sample.a <= sample.b).all())
    True
    """

    model: Model

    def __init__(self, model: Model, rules: Iterable[Rule | str] = ()) -> None:
        if not isinstance(model, Model):
            raise InputError(f"model must be a vcapp.Model, not {model!r:.60}")
        given = [as_rule(rule, model.variables) for rule in several(rules)]
        if isinstance(model, ModelWithRules):  # two repairs in a row would undo each other
            given = [*model.rules, *given]
            model = model.model if isinstance(model, Ruled) else model.without_rules()
        self._set(model=model, rules=tuple(dict.fromkeys(given)), diagnostics=model.diagnostics)
        _ = self._sampler  # it refuses rules that cannot be kept

    @property
    def variables(self) -> tuple[str, ...]:
        return self.model.variables

    @property
    def name(self) -> str:
        return f"{self.model.name} with rules"

    @property
    def marginals(self) -> Mapping[str, Distribution]:
        return MappingProxyType({**self.model.marginals, **self._moved})

    def sampler_without_rules(self) -> BlockSampler:
        return self.model._sampler

    def scaled(self, variable: str, factor: float) -> "Ruled":
        return self._around(self.model.scaled(variable, factor)).with_rules_adapted(
            variable, factor
        )

    def with_marginal(self, variable: str, *arguments: Any, **options: Any) -> "Ruled":
        """Replace one variable's marginal distribution, and keep the rules that still apply.

        Parameters
        ----------
        variable : str
            The name of the variable.
        *arguments, **options
            The other arguments of the inner model's ``with_marginal``, such as the distribution.

        Returns
        -------
        Ruled
            The new model. Rules that its values cannot keep are dropped, with a warning.
        """
        if not hasattr(self.model, "with_marginal"):
            raise InputError(f"the marginals of {self.model.name} cannot be replaced: use scaled")
        changed = self.model.with_marginal(variable, *arguments, **options)
        return self._around(changed).with_rules_adapted(variable)

    def independent(self) -> Model:
        """The same marginal distributions with no dependence.

        Returns
        -------
        Model
            A model of independent events. It keeps only the rules about single variables.
        """
        own = [rule for rule in self.rules if isinstance(rule, ValueRule)]
        return Ruled(super().independent(), own) if own else super().independent()

    def correlation(self, lags: int | Sequence[int] = 30) -> xr.DataArray:
        """Corr(source at t, target at t + lag), over (lag, source, target).

        It is the inner model's if no rule links variables or moves a marginal.
        """
        if self._moved or not all(isinstance(rule, ValueRule) for rule in self.rules):
            return super().correlation(lags)
        return self.model.correlation(lags)

    def _around(self, model: Model) -> "Ruled":
        changed = copy.copy(self)
        changed._set(model=model, diagnostics=model.diagnostics)
        return changed

    def _mean(self, variable: str) -> float:
        if any(variable in rule.variables for rule in self.rules) and variable in self._moved:
            return self._moved[variable].mean()
        return self.model._mean(variable)

    @cached_property
    def _moved(self) -> dict[str, Distribution]:
        shifts = _Trial(self.model._sampler).shifts(self.rules)
        return {
            name: fit_distribution(self._pilot[name][~pd.isna(self._pilot[name])], "empirical")
            for name, shift in shifts.items()
            if shift > _MOVED
        }


class _Trial:
    """A short sample without rules, against which those with rules are held."""

    def __init__(self, sampler: BlockSampler) -> None:
        self._sampler, self._start = sampler, sampler.start(new_key(0))
        self._free = sampler.draw(self._start, _TRIAL).columns

    def shifts(self, rules: Sequence[Rule]) -> dict[str, float]:
        """How far the rules move the cdf of each variable that they name."""
        sampler = RulesSampler(self._sampler, rules)
        columns = sampler.draw(sampler.start(self._start.key), _TRIAL).columns
        names = {name for rule in rules for name in rule.variables}
        return {name: _distance(self._free[name], columns[name]) for name in names}


def _distance(first: np.ndarray, second: np.ndarray) -> float:
    """The KS distance between two samples of one size, of numbers or labels."""
    both = np.concatenate([first, second])
    both = factorized(both)[0] if both.dtype.kind == "O" else both.astype(np.float32)
    distinct, codes = np.unique(both, return_inverse=True)
    counts = np.bincount(codes, np.repeat([1, -1], len(first)), len(distinct))
    return float(np.abs(np.cumsum(counts)).max() / len(first))


def _essence(rule: Rule) -> Any:
    """What a rule says, whatever the order of its parts or its tolerance."""
    fields = {name: value for name, value in vars(rule).items() if name != "tolerance"}
    return type(rule), fields | {"parts": sorted(fields.get("parts", ()))}
