"""The base class of the report's topics. Each has a module in ``report.topics``."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from vcapp.models import Model
from vcapp.report.checks.findings import Check, Finding, Judge, largest
from vcapp.report.checks.measurements import Draws, Probe, Recording


@dataclass(frozen=True)
class Remedy:
    """Something to try, with its call in Python and its options of ``vcapp fit``."""

    text: str
    python: str = ""
    shell: str = ""


class ReportTopic(ABC):
    """One question about a model: how it is measured, judged, put into words and shown.

    What `of_trace` and `of_model` give is kept in ``figures[name]`` of the trace's and the model's
    `Measurements`. It is pickled with the comparison, so it should be arrays in a dict. A topic
    that needs only the statistics of `Probe.measure` leaves both out.
    """

    #: The topic's name in the verdict and the tables, and the title of its section.
    name: str
    question: str
    #: The first check gives the topic's main figure.
    checks: tuple[Check, ...]
    #: What the verdict calls the topic, if not by its name.
    noun = ""
    #: What the verdict calls the first check, if that may match where the others do not.
    main_part = ""
    #: The verdict's sentence if the model differs. With none, the name goes into its lists.
    fault = ""
    #: Whether the topic is called a match in the verdict's list of what the model has.
    praised = True

    def of_trace(self, trace: Recording) -> Any:
        """Measure the trace. None means that the topic does not apply to it."""
        return {}

    def of_model(self, trace: Recording, known: Any, draws: Draws) -> Any:
        """Measure a model's or a rival's samples. ``known`` is what `of_trace` gave."""
        return {}

    def applies(self, figures: Mapping[Any, Any]) -> bool:
        """Whether the trace's figures have what the topic needs; a stored comparison's may not."""
        return type(self).of_trace is ReportTopic.of_trace or figures.get(self.name) is not None

    @abstractmethod
    def findings(self, judge: Judge) -> Iterable[Finding]:
        """The result of each check."""

    def agreement(self, found: Sequence[Finding]) -> str:
        """The sentence for a model that matches."""
        return found[0].text

    def figure(self, found: Sequence[Finding]) -> str:
        """The main figure, for the table of several models."""
        return self.checks[0].shown(largest(found, self.checks[0]))

    def scores(self, known: Any, measured: Any) -> dict[str, tuple[float, str]]:
        """The topic's columns in the table of rivals: each a number, and that number as text."""
        return {}

    def remedies(self, model: Model, wrong: Sequence[Finding], probe: Probe) -> Iterable[Remedy]:
        """What to try, beside ``fit_auto``, about findings that differ. The worst is first."""
        return ()

    @abstractmethod
    def section(self, comparison: Any) -> Iterable[str]:
        """The evidence, as markup. ``comparison`` is a `Results`."""


def fitted_lag(model: Model) -> int:
    """The farthest lag that a model was fitted to."""
    return int(model.diagnostics.target["lag"][-1]) if model.diagnostics else 0
