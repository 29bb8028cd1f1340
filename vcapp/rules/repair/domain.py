"""The values that one variable may take, and the nearest of them to any number."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from math import ceil, floor, gcd, inf, isfinite, lcm

import numpy as np

from vcapp.errors import InputError
from vcapp.rules._kernels import round_to, snap
from vcapp.rules.base import Rule, Value
from vcapp.rules.values import Bounds, MultipleOf, SetRule


def contradiction(rules: Sequence[Rule]) -> InputError:
    """The error for rules that no event can keep."""
    stated = "; ".join(map(str, rules[:12])) + "; ..." * (len(rules) > 12)
    return InputError(
        f"no event of the model can be made to keep all of these rules: {stated}. "
        "Drop or loosen one of them"
    )


class Domain:
    """What the rules about one variable leave of its values.

    ``dtype`` is that of the result: whole numbers become floats if a rule asks for a fraction.
    """

    def __init__(self, name: str, rules: Sequence[Rule], dtype: np.dtype) -> None:
        self.rules, self._name, self.text = list(rules), name, dtype.kind == "O"
        limits = [rule.limits for rule in rules if isinstance(rule, Bounds)]
        self.low = max([0.0 if name == "gap" else -inf, *(low for low, _ in limits)])
        self.high = min([inf, *(high for _, high in limits)])
        self.step = Fraction(0)
        for step in (rule.fraction for rule in rules if isinstance(rule, MultipleOf)):
            self.step = _common_multiple(self.step, step) if self.step else step
        self.allowed: list[Value] | None = None
        if sets := [rule.allowed for rule in rules if isinstance(rule, SetRule)]:
            self.allowed = self.permitted(min(sets, key=len))
        whole = self.step.denominator == 1 and all(isinstance(v, int) for v in self.allowed or ())
        self.dtype = dtype if self.text else np.dtype(np.float64)
        if dtype.kind in "biu" and whole:
            self.dtype, self.step = np.dtype(np.int64), self.step or Fraction(1)
        if self.step:
            self.low, self.high = self._inward(self.low, 1), self._inward(self.high, -1)
        if self.low > self.high or self.allowed == []:
            raise contradiction(rules)

    def permitted(self, values: Sequence[Value]) -> list[Value]:
        """Those of the values that keep the rules."""
        column = np.array(values, dtype=object)
        for rule in self.rules:
            column = column[rule.holds({self._name: column})]
        return list(column)

    def enforce(self, values: np.ndarray) -> None:
        """Move each number to the nearest that is permitted, in place. Labels have no nearest."""
        if self.text or not self.rules:
            return
        if self.allowed is not None:
            snap(values, self._in_order)
            return
        whole = self.dtype.kind == "i"
        if self.step and not (whole and self.step == 1):
            round_to(values, float(self.step.numerator), float(self.step.denominator))
        # Reading is cheaper than writing, and most samplers keep their bounds.
        if self.low > -inf and np.fmin.reduce(values) < self.low:
            values[values < self.low] = self.low
        if self.high < inf and np.fmax.reduce(values) > self.high:
            values[values > self.high] = self.high

    @cached_property
    def _in_order(self) -> np.ndarray:
        return np.sort(np.array(self.allowed, dtype=self.dtype))

    def _inward(self, limit: float, direction: int) -> float:
        """The nearest multiple of the step that is within a bound."""
        if not isfinite(limit):
            return limit
        steps = (floor if direction > 0 else ceil)(Fraction(limit) / self.step)
        outside = direction * (float(steps * self.step) - limit) < 0
        return float((steps + direction * outside) * self.step)


def _common_multiple(a: Fraction, b: Fraction) -> Fraction:
    return Fraction(lcm(a.numerator, b.numerator), gcd(a.denominator, b.denominator))
