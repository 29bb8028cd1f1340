"""Whether a model repeats the trace. Every other check rewards that.

Chance repeats runs too, where there are few different values. The share of the trace's runs that
stand elsewhere in it estimates how often (Good 1953), and only an excess counts.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from vcapp._display.wording import percent
from vcapp.measures import Runs
from vcapp.report.checks.findings import Check, Finding, Judge, worst
from vcapp.report.checks.measurements import Draws, Recording
from vcapp.report.checks.topic import ReportTopic
from vcapp.report.html.markup import Html, table, tag
from vcapp.report.names import TRACE
from vcapp.report.results import Results

COPYING = Check("copying", 0.01, "the share of runs that are copies of the trace, above chance")
_WINDOW = 8
_EVENTS = 100_000


class CopyingTopic(ReportTopic):
    """Runs of events that stand, value for value, in the events that the model was fitted to."""

    name = "copying"
    question = "Are its events new, and not copies of the trace?"
    checks = (COPYING,)
    fault = "It copies the trace."
    praised = False

    def of_trace(self, trace: Recording) -> Any:
        runs = Runs(list(trace.seen.values()), _WINDOW)
        return {"repeated": runs.repeated, "runs": runs}

    def of_model(self, trace: Recording, known: Any, draws: Draws) -> Any:
        sample = draws.pooled(_EVENTS)
        excess, error = known["runs"].excess(sample)
        return {"copied": known["runs"].copied(sample), "excess": excess, "error": error}

    def findings(self, judge: Judge) -> Iterator[Finding]:
        repeated, model = judge.trace.figures[self.name]["repeated"], judge.model.figures[self.name]
        copied, excess = model["copied"], np.array([model["excess"]])
        samples = judge.chance.about(np.zeros(1), None)
        real = judge.chance.exceeded(excess, samples, least_error=model["error"])
        text = f"No run of {_WINDOW} consecutive events is a copy of the trace."
        if copied:
            text = f"Of the model's runs of {_WINDOW} events, {percent(copied)} occur in the trace"
            text += f", and chance would give {percent(repeated)}." if repeated else "."
        yield worst(COPYING, None, excess, real, lambda _: text)

    def scores(self, known: Any, measured: Any) -> dict[str, tuple[float, str]]:
        return {"copied": (measured["copied"], percent(measured["copied"]))}

    def section(self, comparison: Results) -> Iterator[Html]:
        figures = comparison._measured(self, rivals=True)
        repeated = figures.pop(TRACE)["repeated"]
        yield tag(
            "p.quiet",
            f"The share of the runs of {_WINDOW} consecutive events that also occur in the trace, "
            "value for value. A copy passes every other check, but it adds nothing new and may "
            "leak private data. If there are few distinct values, some runs recur by chance, about "
            "as often as the trace repeats itself.",
        )
        rows = [[who, percent(found["copied"])] for who, found in figures.items()]
        yield table(["", "copied runs"], [*rows, ["chance", percent(repeated)]])
