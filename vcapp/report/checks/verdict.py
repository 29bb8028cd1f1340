"""Findings put into plain words: what matches, what does not, by how much, and what to try."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from vcapp._display.wording import listed, percent, quoted
from vcapp.models import Model
from vcapp.process import VCAPP
from vcapp.queueing import Queue
from vcapp.report.checks.measurements import Probe
from vcapp.report.checks.rules import CHECKS, DIFFERS, MATCHES, STATUSES, WITHIN_CHANCE, Finding
from vcapp.report.names import INDEPENDENT, calibration_of

#: Each topic, and the question that it answers.
TOPICS = {
    "distributions": "Does each value occur as often?",
    "correlations": "Do nearby events depend on each other alike?",
    "burstiness": "Are long busy and quiet spells as strong?",
    "queue": "Would a server see the same waiting and loss?",
}
_MOST_SENTENCES = 3


@dataclass(frozen=True)
class Answer:
    """How one model does on one topic."""

    status: str
    sentences: tuple[str, ...]
    #: The topic's main figure, such as "4.1%".
    figure: str


@dataclass(frozen=True)
class Remedy:
    """Something to try, with its argument of ``vcapp.fit`` and its options of ``vcapp fit``."""

    text: str
    python: str = ""
    shell: str = ""


_FOR_LABEL_MEANS = Remedy(
    "A model puts the labels in one order, and does not keep each label's own mean. Divide the "
    "number by its label's mean before the fit, and multiply the sample back."
)


def answers(findings: Sequence[Finding]) -> dict[str, Answer]:
    """One model's answer on each topic that was checked."""
    result = {}
    for topic in TOPICS:
        found = [finding for finding in findings if finding.topic == topic]
        if not found:
            continue
        main = max(f.error for f in found if f.check == found[0].check)
        found.sort(key=lambda finding: finding.severity, reverse=True)
        status = found[0].status
        sentences = [finding.text for finding in found if finding.status == status]
        if status == MATCHES:
            sentences = [_agreement(topic, found)]
        elif status == WITHIN_CHANCE:
            sentences = [sentences[0], "A trace of this length cannot tell that from chance."]
        elif (more := len(sentences) - _MOST_SENTENCES) > 0:
            rest = "One more check differs." if more == 1 else f"{more} more checks differ."
            sentences[_MOST_SENTENCES:] = [rest]
        if status != MATCHES and _mean_queue_matches(found):
            sentences.insert(0, _agreement(topic, found))
        figure = f"{main:.{2 if main >= 0.1 else 3}f}" if topic == "correlations" else percent(main)
        result[topic] = Answer(status, tuple(sentences), figure)
    return result


def _agreement(topic: str, found: Sequence[Finding]) -> str:
    def most(check: str) -> float:
        return max((finding.error for finding in found if finding.check == check), default=0.0)

    def within(check: str) -> str:
        return percent(max(most(check), 0.001))

    if topic == "distributions":
        means = any(finding.check == "mean" for finding in found)
        if means:
            return f"Shapes agree within {within('shape')}, and means within {within('mean')}."
        return f"Each label's share is within {within('shape')} of the trace's."
    if topic == "correlations":
        return f"Every correlation is within {max(most('correlation'), 0.001):.3f} of the trace's."
    if topic == "burstiness":
        return f"Totals over many events spread as in the trace, within {within('burstiness')}."
    return f"The mean queue is within {within('queue length')} of the trace's at every load."


def headline(findings: Mapping[str, Sequence[Finding]]) -> str:
    """The verdict in a line. A topic that the trace cannot judge never counts as a match."""
    named = {name: found for name, found in findings.items() if name != INDEPENDENT}

    def distance(name: str) -> tuple[int, float]:
        wrong = sum(answer.status == DIFFERS for answer in answers(named[name]).values())
        return wrong, sum(min(finding.severity[1], 100) for finding in named[name])

    best = min(named, key=distance)
    found = answers(named[best])
    right, unsure, traded, wrong = (
        [topic for topic, answer in found.items() if answer.status == status] for status in STATUSES
    )
    if "queue" in unsure and _mean_queue_matches(named[best]):
        right.append("mean queue")
        unsure[-1:] = [
            f.check for f in named[best] if (f.topic, f.status) == ("queue", WITHIN_CHANCE)
        ]
    subject = "The model" if len(named) == 1 else f"{quoted(best)} comes closest. It"
    if not (wrong or unsure or traded):
        return f"{subject} matches the trace."
    if right:
        claim = f"has the trace's {listed(right)}"
        claim += f", but not its {listed(wrong, 'or')}" if wrong else ""
    elif wrong:
        claim = f"misses the trace's {listed(wrong)}"
    else:
        claim = "may or may not match the trace"
    sentences = [
        f"{subject} {claim}.",
        *["Its correlations were traded for the queue."] * len(traded),
    ]
    if unsure:
        sentences.append(f"The trace cannot tell if the errors in {listed(unsure)} are real.")
    return " ".join(sentences)


def _mean_queue_matches(findings: Sequence[Finding]) -> bool:
    return any((f.check, f.status) == ("queue length", MATCHES) for f in findings)


def remedies(
    model: Model, findings: Sequence[Finding], probe: Probe, holdout: bool
) -> list[Remedy]:
    """What to try about the findings that differ, in the order in which to try it."""
    wrong = {
        topic: sorted(found, key=lambda finding: finding.severity, reverse=True)
        for topic in TOPICS
        if (found := [f for f in findings if f.topic == topic and f.status == DIFFERS])
    }
    if not wrong:
        return []
    diagnostics = model.diagnostics
    fitted_elsewhere = diagnostics and diagnostics.events != probe.events
    if "distributions" in wrong and (holdout or fitted_elsewhere):
        text = (
            "These events are distributed differently from those that the model was fitted to, so "
            "the workload changes, and no one model stands for all of it. Fit the period that you "
            "care about, such as the busiest."
        )
        return [Remedy(text)]
    if not isinstance(model, VCAPP):
        text = "Give the model more states, or let vcapp.fit make one, which follows more lags."
        return [Remedy(text)]

    result = []
    if "distributions" in wrong:
        names = list(dict.fromkeys(str(f.variable) for f in wrong["distributions"]))
        result.append(
            Remedy(
                f"Take the trace's own distribution of {listed(map(quoted, names))}.",
                f"marginals={dict.fromkeys(names, 'empirical')!r}",
                " ".join(f"--marginal {shlex.quote(f'{name}=empirical')}" for name in names),
            )
        )
    fitted_lag = int(diagnostics.target["lag"][-1]) if diagnostics else 0
    for finding in {f.check: f for f in wrong.get("correlations", ())}.values():
        if finding.check == "correlation":
            result.append(_for_correlations(model, int(finding.at or 0), fitted_lag))
        else:
            result.append(_FOR_LABEL_MEANS)
    if "burstiness" in wrong:
        result.append(_for_burstiness(model, wrong["burstiness"], fitted_lag))
    if "queue" in wrong and probe.queue:
        result.append(_for_queue(model, probe.queue))
    return result


def _for_correlations(model: VCAPP, lag: int, fitted_lag: int) -> Remedy:
    if calibration_of(model):
        return Remedy(
            "Calibration moved the correlations for the queue's sake. If they matter more to you "
            "than the queue, fit without it."
        )
    if lag > fitted_lag or not model.diagnostics:
        reach = max(lag, 30)
        return Remedy("Fit the correlations further out.", f"lags={reach}", f"--lags {reach}")
    repaired = model.diagnostics.repair > CHECKS["correlation"][1]
    if not repaired and any(kind != "quantile" for kind in model.coupling.values()):
        return Remedy(
            "Let the model reach stronger correlations.",
            "coupling='quantile'",
            "--coupling quantile",
        )
    return Remedy(
        "These correlations may be out of reach for such distributions. A few huge values or a "
        "coarse clock are the usual causes: look at those in the trace, or model fewer variables."
    )


def _for_burstiness(model: Model, wrong: Sequence[Finding], fitted_lag: int) -> Remedy:
    run, excess = int(max(f.at or 0 for f in wrong)), wrong[0].excess
    if excess and (calibration := calibration_of(model)) and calibration.moved:
        return Remedy(
            "Calibration added slow swings for the queue's sake. If long totals matter more to you "
            "than the queue, fit without it, or limit it with max_move."
        )
    if run <= 2 * fitted_lag:
        return Remedy(
            "Small errors in many correlations add up in long totals. Where the totals matter, "
            "check them against the plots of burstiness."
        )
    far = [lag for power in range(9) for step in (1, 2, 5) if (lag := step * 10**power) <= run]
    how = "end sooner than the model's" if excess else "last longer than the model remembers"
    return Remedy(
        f"The trace's spells {how}. Fit lags as far as {run:,}.",
        f"lags={far}, order='auto'",
        f"--lags {','.join(map(str, far))} --order auto",
    )


def _for_queue(model: Model, queue: Queue) -> Remedy:
    calibration = calibration_of(model)
    if calibration and calibration.queue == queue:
        return Remedy(
            "The model is calibrated on this queue already, and this is what remains. Allow for "
            "it in what you conclude, or calibrate at only the load that you care about."
        )
    room = "unlimited" if queue.waiting_room is None else queue.waiting_room
    options = [f"--load {','.join(f'{load:.6g}' for load in queue.load)} --waiting-room {room}"]
    arguments = [str([float(f"{load:.6g}") for load in queue.load]), str(queue.waiting_room)]
    if queue.service:
        options.append(f"--service {shlex.quote(queue.service)}")
        arguments.append(f"service={queue.service!r}")
    if queue.servers > 1:
        options.append(f"--servers {queue.servers}")
        arguments.append(f"servers={queue.servers}")
    if queue.exponential:
        options.append("--exponential")
        arguments.append("exponential=True")
    return Remedy(
        "Calibrate the model on this queue. It keeps its distributions, and gives up some of "
        "its correlations.",
        f"calibrate=vcapp.Queue({', '.join(arguments)})",
        " ".join(["--calibrate", *options]),
    )
