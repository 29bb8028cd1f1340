"""The trace's rules, and the share of a model's events that break them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from vcapp._display.wording import counted, percent
from vcapp.report.checks.findings import Check, Finding, Judge, worst
from vcapp.report.checks.measurements import Draws, Recording
from vcapp.report.checks.topic import ReportTopic
from vcapp.report.html.markup import Html, table, tag
from vcapp.report.names import TRACE
from vcapp.report.results import Results
from vcapp.rules import MultipleOf, Rule, find_rules

RULE = Check("rule", 0.001, "the share of events that break a rule of the trace")
#: A rule may be an accident of the trace unless the model would break it in so many of its rows.
_EXPECTED_BREAKS = 20
#: Breaks can come in spells, so it may also be one if any of the model's samples keeps it.
_EVENTS_A_SAMPLE = 20_000
_MOST_LISTED = 40
#: A step below this, and below this share of a variable's deviation, is only a file's precision.
_FINE = 1e-3


class RulesTopic(ReportTopic):
    """What `find_rules` finds in the trace."""

    name = "rules"
    question = "Does every event follow the rules found in the trace?"
    checks = (RULE,)
    fault = "It generates events that break the trace's rules."
    praised = False

    def of_trace(self, trace: Recording) -> Any:
        rules = [rule for rule in find_rules(trace.dataset) if not _is_precision(rule, trace)]
        return {"rules": rules} if rules else None

    def of_model(self, trace: Recording, known: Any, draws: Draws) -> Any:
        kept = []
        for sample in draws.samples:
            rows = trace.probe.decoded({n: x[:_EVENTS_A_SAMPLE] for n, x in sample.items()})
            kept.append([rule.holds(rows) for rule in known["rules"]])
        shares = 1 - np.mean(kept, axis=2)
        broken, always = shares.mean(axis=0), shares.all(axis=0)
        if draws.judged and draws.length > _EVENTS_A_SAMPLE:
            for place in np.flatnonzero((broken > RULE.tolerance) & ~always):
                holds = known["rules"][place].holds
                always[place] = not any(holds(trace.probe.decoded(s)).all() for s in draws.samples)
        return {"broken": broken, "always": always, "any": 1 - np.all(kept, axis=1).mean()}

    def findings(self, judge: Judge) -> Iterator[Finding]:
        rules, model = judge.trace.figures[self.name]["rules"], judge.model.figures[self.name]
        real = model["always"] & (model["broken"] * judge.probe.events >= _EXPECTED_BREAKS)
        for place, (rule, share) in enumerate(zip(rules, model["broken"], strict=True)):
            text = f"In every row of the trace, {rule}. "
            text += (
                f"Of the model's events, {percent(share)} break that."
                if share
                else "The model keeps that rule."
            )
            variable = ", ".join(rule.variables)
            yield worst(
                RULE, variable, np.array([share]), real[place : place + 1], [text].__getitem__
            )

    def agreement(self, found: Sequence[Finding]) -> str:
        rules = "rule" if len(found) == 1 else counted(len(found), "rule")
        if share := max(finding.error for finding in found):
            return f"The model keeps the trace's {rules}, except in {percent(share)} of its events."
        return f"Every event keeps the trace's {rules}."

    def scores(self, known: Any, measured: Any) -> dict[str, tuple[float, str]]:
        return {"rules broken": (measured["any"], percent(measured["any"]))}

    def section(self, comparison: Results) -> Iterator[Html]:
        figures = comparison._measured(self)
        rules = figures.pop(TRACE)["rules"]
        largest = np.max([figures[name]["broken"] for name in comparison._names], axis=0)
        shown = np.argsort(-largest, kind="stable")[:_MOST_LISTED]
        yield tag(
            "p.quiet",
            "What holds in every row of the trace, and the share of the events that break it.",
            f" These are the {len(shown)} most broken of {len(rules):,} rules."
            * (len(shown) < len(rules)),
        )
        rows = [
            [str(rules[place]), *(percent(each["broken"][place]) for each in figures.values())]
            for place in shown
        ]
        yield table(["Rule", *figures], rows)


def _is_precision(rule: Rule, trace: Recording) -> bool:
    """Whether the rule tells how the trace was recorded: a clock's tick, or many decimals."""
    if not isinstance(rule, MultipleOf):
        return False
    deviation = float(np.nanstd(trace.columns[rule.variable]))
    return rule.variable == "gap" or rule.step < _FINE * min(deviation, 1.0)
