"""Findings put into plain words: what matches, what does not, by how much, and what to try."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from vcapp._display.wording import listed
from vcapp.models import Model
from vcapp.report.checks.findings import DIFFERS, MATCHES, STATUSES, WITHIN_CHANCE, Finding
from vcapp.report.checks.measurements import Probe
from vcapp.report.checks.topic import Remedy, ReportTopic
from vcapp.sessions import SessionModel

#: One model's findings on each topic that has any.
Findings: TypeAlias = Mapping[ReportTopic, Sequence[Finding]]

FIT_AUTO = Remedy(
    "Let vcapp choose the kind of model. It also tries regime models, which capture dependence "
    "that correlations miss, and it keeps the trace's rules and missing values.",
    "vcapp.fit_auto(...)",
    "--model auto",
)
_WITHOUT_SESSIONS = Remedy(
    "If the order of a user's steps does not matter, or the log does not tell users apart (as "
    "behind a proxy), a model without sessions may follow the merged events more closely.",
    "vcapp.fit_auto(...)",
    "--model auto",
)
_MOST_SENTENCES = 3


@dataclass(frozen=True)
class Answer:
    """How one model does on one topic."""

    status: str
    sentences: tuple[str, ...]
    #: The topic's main figure, such as "4.1%".
    figure: str


def answers(findings: Findings) -> dict[ReportTopic, Answer]:
    """One model's answer on each topic that was checked."""
    result = {}
    for topic, given in findings.items():
        found = _worst_first(given)
        status = found[0].status
        sentences = [finding.text for finding in found if finding.status == status]
        if status == MATCHES:
            sentences = [topic.agreement(found)]
        elif status == WITHIN_CHANCE:
            sentences = [sentences[0], "The trace is too short to tell whether that is chance."]
        elif (more := len(sentences) - _MOST_SENTENCES) > 0:
            rest = "One more check differs." if more == 1 else f"{more} more checks differ."
            sentences[_MOST_SENTENCES:] = [rest]
        if status != MATCHES and _main_part_matches(topic, found):
            sentences.insert(0, topic.agreement(found))
        result[topic] = Answer(status, tuple(sentences), topic.figure(found))
    return result


def closest(findings: Mapping[str, Findings]) -> str:
    """The model that differs on the fewest topics, and then by least."""

    def distance(name: str) -> tuple[int, float]:
        wrong = sum(answer.status == DIFFERS for answer in answers(findings[name]).values())
        return wrong, sum(min(f.severity[1], 100) for each in findings[name].values() for f in each)

    return min(findings, key=distance)


def headline(findings: Findings, subject: str = "The model") -> str:
    """The verdict in a line. A topic that the trace cannot judge never counts as a match."""
    right, unsure, traded, wrong = names = [], [], [], []  # type: ignore[var-annotated]
    faults = []
    for topic, answer in answers(findings).items():
        if answer.status == DIFFERS and topic.fault:
            faults.append(topic.fault)
        elif answer.status == WITHIN_CHANCE and _main_part_matches(topic, findings[topic]):
            right.append(topic.main_part)
            unsure += [f.check.name for f in findings[topic] if f.status == WITHIN_CHANCE]
        elif answer.status != MATCHES or topic.praised:
            names[STATUSES.index(answer.status)].append(topic.noun or topic.name)
    if not (wrong or unsure or traded or faults):
        return f"{subject} matches the trace."
    if right:
        claim = f"reproduces the trace's {listed(right)}"
        claim += f", but not its {listed(wrong, 'or')}" if wrong else ""
    elif wrong:
        claim = f"does not reproduce the trace's {listed(wrong, 'or')}"
    else:
        claim = "differs from the trace" if faults else "may or may not match the trace"
    sentences = [f"{subject} {claim}.", *faults]
    if traded:
        sentences.append(f"Calibration gave up its {listed(traded)} to improve the queue.")
    if unsure and not (wrong or faults):
        sentences.append(f"The trace is too short to judge the {listed(unsure)}.")
    return " ".join(sentences)


def remedies(model: Model, findings: Findings, probe: Probe, holdout: bool) -> list[Remedy]:
    """What to try about the findings that differ, in the order in which to try it."""
    wrong = {
        topic: differing
        for topic, found in findings.items()
        if (differing := _worst_first([f for f in found if f.status == DIFFERS]))
    }
    if not wrong:
        return []
    fitted_elsewhere = model.diagnostics and model.diagnostics.events != probe.events
    shifted = any(topic.name == "distributions" for topic in wrong)
    if shifted and (holdout or (fitted_elsewhere and not probe.missing)):
        text = (
            "These events are distributed differently from those that the model was fitted to, so "
            "the workload changes over time, and no single model describes all of it. Fit the "
            "period that you care about, such as the busiest."
        )
        return [Remedy(text)]
    own = [each for topic, found in wrong.items() for each in topic.remedies(model, found, probe)]
    if isinstance(model, SessionModel):
        return [*own, _WITHOUT_SESSIONS]
    if model.selection is None:
        return [FIT_AUTO, *own]
    text = (
        "This is the best model that fit_auto found. Keep these errors in mind when you use it, "
        "or fit only the period or the variables that you care about."
    )
    return own or [Remedy(text)]


def _worst_first(found: Sequence[Finding]) -> list[Finding]:
    return sorted(found, key=lambda finding: finding.severity, reverse=True)


def _main_part_matches(topic: ReportTopic, found: Sequence[Finding]) -> bool:
    main = (topic.checks[0], MATCHES)
    return bool(topic.main_part) and any((f.check, f.status) == main for f in found)
