"""The detection test, which finds whatever differs within a few successive events."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from vcapp._display import style
from vcapp._display.wording import quoted
from vcapp.errors import InputError
from vcapp.measures import Detector
from vcapp.measures.pairs import PairTables
from vcapp.report.checks.findings import WITHIN_CHANCE, Check, Finding, Judge, largest, worst
from vcapp.report.checks.measurements import Draws, Recording
from vcapp.report.checks.topic import ReportTopic
from vcapp.report.html.markup import Html, panel, tag
from vcapp.report.names import TRACE
from vcapp.report.plots.drawing import line
from vcapp.report.results import Results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DETECTION = Check("detection", 0.10, "a classifier's AUC, above the 0.5 of guessing", share=False)
_WINDOW = 4
#: With fewer events, the classifier's trees have too few runs to learn from.
_FEWEST_EVENTS = 400
#: So many of the model's own samples take the trace's place, to show what chance gives.
_STAND_INS = 8
#: An AUC above this needs no stand-ins if the first ones are plain coin tosses.
_CERTAIN, _FIRST_STAND_INS = 0.8, 3


class DetectionTopic(ReportTopic):
    """Boosted trees that tell runs of real events from the model's."""

    name = "detection"
    question = "Can a classifier tell synthetic events from real ones?"
    checks = (DETECTION,)
    fault = "A classifier can tell its events from real ones."
    praised = False

    def of_trace(self, trace: Recording) -> Any:
        return {"error": _detector(trace).error(trace.probe.events)}

    def of_model(self, trace: Recording, known: Any, draws: Draws) -> Any:
        detector, seed = _detector(trace), trace.probe.seed
        sample = draws.pooled(_WINDOW * detector.most * 4, multiple=_WINDOW)
        auc = detector.auc(sample, seed)
        result: dict[str, Any] = {"auc": auc, "stand-ins": None, "pair": None}
        if not draws.judged or draws.independent or auc - 0.5 <= DETECTION.tolerance:
            return result
        others = draws.pooled(len(sample[0]), multiple=_WINDOW, but=_STAND_INS)
        found: list[float] = []
        for each in draws.samples[:_STAND_INS]:
            found.append(detector.auc(others, seed + len(found), real=list(each.values())))
            plain = max(found) < 0.5 + min(3 * known["error"], DETECTION.tolerance / 2)
            if len(found) == _FIRST_STAND_INS and plain and auc > _CERTAIN:
                break
        else:
            result["stand-ins"] = np.array(found)[:, None]
        tables = PairTables(list(trace.columns.values()), trace.probe.labelled)
        distances = tables.distances(sample) - tables.noise
        if distances.max() > 0:
            result["pair"] = tables.pairs[int(distances.argmax())]
        return result

    def findings(self, judge: Judge) -> Iterator[Finding]:
        error, model = judge.trace.figures[self.name]["error"], judge.model.figures[self.name]
        auc = model["auc"]
        text = (
            f"A classifier that sees {_WINDOW} consecutive events has an AUC of {auc:.2f}, where "
            "0.5 is guessing and 1 is always right."
        )
        if model["pair"]:
            a, b = (quoted(judge.probe.variables[place]) for place in model["pair"])
            text += f" The largest error is in how {a} goes with {'the next ' * (a == b)}{b}."
        # The stand-ins are as long as the classifier needs, however long the trace is.
        chance = replace(judge.chance, shorter=1.0)
        samples = chance.about(np.array([0.5]), model["stand-ins"])
        real = chance.exceeded([auc], samples, least_error=error) & (auc > samples.mean())
        found = worst(DETECTION, None, np.array([max(auc - 0.5, 0)]), real, lambda _: text)
        if judge.probe.events < _FEWEST_EVENTS:
            found = max(found, replace(found, status=WITHIN_CHANCE), key=lambda f: f.severity)
        yield found

    def figure(self, found: Sequence[Finding]) -> str:
        return f"{0.5 + largest(found, DETECTION):.2f}"

    def scores(self, known: Any, measured: Any) -> dict[str, tuple[float, str]]:
        return {"detection": (measured["auc"], f"{measured['auc']:.2f}")}

    def section(self, comparison: Results) -> Iterator[Html]:
        yield tag(
            "p.quiet",
            f"A classifier (boosted trees) learns to tell {_WINDOW} consecutive real events from "
            "synthetic ones, and is tested on other events. Its score is the area under the ROC "
            "curve (AUC), and lower is better. Values are first put into 32 quantile bins, so that "
            "rounding gives nothing away. A score in the grey band is no better than guessing.",
        )
        yield tag("div.grid.two", panel(plot_detection, comparison))


def _detector(trace: Recording) -> Detector:
    return Detector(list(trace.columns.values()), trace.probe.labelled, window=_WINDOW)


def plot_detection(comparison: Results, *, ax: "Axes | None" = None) -> "Axes":
    """Plot how well a classifier tells each model's events from the trace's.

    The score is the AUC. A classifier that only guesses scores within the grey band 95% of the
    time.

    Parameters
    ----------
    comparison : Comparison
        The result of `vcapp.compare`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default, pyplot makes new ones.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If the comparison was saved by a version of vcapp that had no detection test.

    Examples
    --------
    >>> import vcapp
    >>> comparison = vcapp.compare(vcapp.trace.demo_trace(500), queue=False)
    >>> ax = vcapp.report.plot_detection(comparison)
    """
    if not (figures := comparison._measured(DetectionTopic, rivals=True)):
        raise InputError("this comparison was stored with no detection test: compare again")
    ax, reach = style.prepare(ax), 1.96 * figures.pop(TRACE)["error"]
    ax.axhspan(0.5 - reach, 0.5 + reach, color=style.SHADE, alpha=0.75, linewidth=0)
    for place, (who, found) in enumerate(figures.items()):
        colour, auc = line(comparison, who)["color"], found["auc"]
        ax.bar(place, auc - 0.5, 0.55, bottom=0.5, color=colour)
        ax.text(place, max(auc, 0.5) + 0.012, f"{auc:.2f}", ha="center", size=9, color=style.INK)
    names = [style.literal(who, max(48 // len(figures), 6)) for who in figures]
    ax.set_xticks(range(len(figures)), names, usetex=False)
    ax.set_ylim(min(0.45, *(found["auc"] for found in figures.values())), 1.05)
    style.scale(ax, "y")
    return style.finish(ax, "Real or synthetic: the classifier's score", "", "AUC", legend=False)
