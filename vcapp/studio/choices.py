"""The user's choices of a kind of model, a cycle and rules: where they begin, and their checks."""

from collections.abc import Collection
from dataclasses import replace

import xarray as xr

from vcapp._display.wording import seconds
from vcapp.cycles import Profiled
from vcapp.cycles.periods import as_periods
from vcapp.errors import InputError
from vcapp.process import VCAPP
from vcapp.process.fitting.stretches import as_series
from vcapp.rules.parsing import as_rule
from vcapp.studio.settings import Settings, Variable
from vcapp.studio.workbench import Workbench, innermost
from vcapp.trace import missing_mask
from vcapp.trace.dataset import keeps_missing


def first_settings(trace: xr.Dataset, kind: str) -> Settings:
    """All of a trace. A VCAPP begins as a plain ``fit``, and the others seek a cycle and rules."""
    length, seeking = trace.sizes["event"], kind != "vcapp"
    columns = tuple(
        Variable(str(name), incomplete=keeps_missing(trace) and bool(missing_mask(values).any()))
        for name, values in trace.items()
    )
    regular = bool(as_series(trace, [trace]).stretches)
    return Settings(
        columns,
        range(length),
        lags=min(30, length // 4),
        kind=kind,
        cycle="auto" if seeking else None,
        ruled=seeking and not regular,
        regular=regular,
    )


def taking_marginals(settings: Settings, workbench: Workbench) -> Settings:
    """The settings nearest to the automatic ones whose fit takes marginals. It waits for no fit."""
    if settings.regular:
        return replace(settings, kind="vcapp")
    if (found := workbench.found(settings)) is None:
        return replace(settings, kind="regimes")
    kind = "vcapp" if isinstance(innermost(found.model), VCAPP) else "regimes"
    left_out = not isinstance(found.model, Profiled) and workbench.may_vary(settings)
    return replace(settings, kind=kind, cycle=None if left_out else settings.cycle)


def checked_cycle(cycle: str | None, settings: Settings, workbench: Workbench) -> str | None:
    """The cycle as `Settings` has it."""
    periods = as_periods(cycle)
    if isinstance(periods, str) or not periods:
        return "auto" if periods else None
    if not settings.can_cycle:
        raise InputError("a cycle needs the variable 'gap', or a regular series with a VCAPP")
    if not settings.regular:
        if len(periods) > 1:
            raise InputError(f"a rate has one period, not {cycle!r}: give the longest")
        if periods[0].length() < (gap := workbench.values("gap", settings.events).mean()):
            raise InputError(
                f"a period of {seconds(periods[0].length())} is shorter than the mean gap of "
                f"{seconds(gap)}: give a longer one, with its unit, as in 1h or 1D"
            )
    return ", ".join(map(str, periods))


def checked_rule(text: str, settings: Settings) -> str:
    """The text of a further rule, if it can be read."""
    if settings.regular:
        raise InputError(
            "a regular series takes no added rules, because its forecasts could not keep them"
        )
    rule, names = as_rule(text, settings.variables), settings.variables
    if any(rule == as_rule(other, names) for other in settings.added_rules):
        raise InputError(f"you have added the rule '{rule}' already")
    return text.strip()


def rules_within(settings: Settings, names: Collection[str]) -> tuple[str, ...]:
    """The user's own rules that need no variables but these."""
    rules = settings.added_rules
    return tuple(r for r in rules if {*as_rule(r, settings.variables).variables} <= {*names})
