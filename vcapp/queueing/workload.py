"""The jobs that a trace, a model or a distribution sends to a queue."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vcapp._typing import Floats
from vcapp.cycles import Profiled
from vcapp.errors import InputError
from vcapp.models import as_model
from vcapp.trace import as_traces, is_text, missing_mask
from vcapp.trace.dataset import gap_variable

_PART = 65_536
_MOST_REPLAYS = 64


@dataclass(frozen=True, eq=False)
class Jobs:
    """Successive jobs. Gaps and work are in units of the reference's means."""

    gaps: Floats
    work: Floats
    #: The first job's place in the trace or the sample.
    position: int
    #: These jobs find the queue empty.
    fresh: bool


class Workload:
    """A source of arrivals, and of the variable ``service`` if one is named.

    A source that is ``checked`` is known to be a trace.
    """

    def __init__(self, source: Any, service: str | None, checked: bool = False) -> None:
        self._service = service
        self.model = as_model(source)
        self.traces = [source] if checked else as_traces(source) if self.model is None else []
        names = self.traces[0].data_vars if self.model is None else self.model._sampler.dtypes
        self._names = queue_variables([str(name) for name in names], service)
        #: The number of events of a trace; None for a model.
        self.length = sum(len(part[self._names[0]]) for part in self.traces) or None
        #: The mean of the gaps and of the service variable, which is 1 if there is none.
        self.means = (*map(self._mean, self._names), 1.0)[:2]

    def jobs(
        self,
        events: int,
        means: Sequence[float],
        exponential: bool,
        rng: np.random.Generator,
        duration: float | None = None,
    ) -> Iterator[Jobs]:
        """``events`` jobs of a model, or a trace: once, or up to that many if service is random.

        The n-th job gets the same exponential number from a seed, whatever the source. With a
        ``duration``, a model runs for so long instead.
        """
        arrivals, services = map(np.random.default_rng, rng.integers(2**63, size=(2, 4)))
        random = exponential or self._service is None
        replays = min(-(-events // self.length), _MOST_REPLAYS) if random and self.length else 1
        for _ in range(replays):
            position = 0
            for columns, fresh in self._parts(events, duration, arrivals):
                gaps, *sizes = (x / mean for x, mean in zip(columns, means, strict=False))
                work = services.standard_exponential(len(gaps)) if random else sizes.pop()
                yield Jobs(gaps, work * sizes[0] if sizes else work, position, fresh)
                position += len(gaps)

    def _parts(
        self, events: int, duration: float | None, rng: np.random.Generator
    ) -> Iterator[tuple[list[Floats], bool]]:
        n, model = None if duration else events, self.model
        pieces = self.traces if model is None else model.batches(n, rng, duration=duration)
        for number, piece in enumerate(pieces):
            columns = [_no_work_if_missing(piece[name].values) for name in self._names]
            if not self.traces:
                for name, values in zip(self._names, columns, strict=True):
                    _refuse_negative(name, values)
            for start in range(0, len(columns[0]), _PART):
                fresh = start == 0 and (number == 0 or bool(self.traces))
                yield [np.asarray(x[start : start + _PART], np.float64) for x in columns], fresh

    def _mean(self, name: str) -> float:
        model = self.model
        if (
            is_text(self.traces[0][name])
            if model is None
            else model._sampler.dtypes[name] is object
        ):
            raise InputError(f"{name!r} is text, but a queue needs numbers for gaps and service")
        if model is not None:
            mean = model._mean(name)
        else:
            columns = [_no_work_if_missing(part[name].values) for part in self.traces]
            for values in columns:
                _refuse_negative(name, values)
            mean = sum(values.sum(dtype=np.float64) for values in columns) / (self.length or 1)
        if not 0 < mean < np.inf:
            raise InputError(f"the mean of {name!r} is {mean:g}, so no load can be set from it")
        return float(mean)


def whole_cycles(source: Any, events: int, rng: np.random.Generator) -> tuple[Any, int]:
    """What to run in place of so many events of a model with a profile, so that all of it counts.

    That is more events for a cycle, and a few whole samples of a schedule that ends.
    """
    if not isinstance(source, Profiled):
        return source, events
    if (length := source.profile.period or source.profile.end) == np.inf:
        return source, events
    count = int(np.ceil(events / (size := source._expected(length))))
    if source.profile.period:
        return source, round(count * size)
    samples = [source.sample(rng=rng, duration=length) for _ in range(min(count, _MOST_REPLAYS))]
    return [sample for sample in samples if sample.sizes["event"]] or samples, events


def queue_variables(names: Sequence[str], service: str | None) -> list[str]:
    """The variable that gives the gaps, and then ``service`` if there is one."""
    listed = ", ".join(map(repr, names))
    if (gaps := gap_variable(names)) is None:
        raise InputError(
            f"a queue needs arrivals, but none of the variables {listed} is 'gap': "
            "name the time column when reading the trace, or rename the gaps to 'gap'"
        )
    if service is not None and service not in names:
        raise InputError(f"service is {service!r}, but the variables are {listed}")
    if service is not None and "gap" not in names:
        raise InputError(
            f"{service!r} is the only variable, so it gives the gaps: leave service out, "
            "or give a trace that also has 'gap'"
        )
    return [gaps, *([] if service is None else [service])]


def _no_work_if_missing(values: np.ndarray) -> np.ndarray:
    missing = missing_mask(values)
    return np.where(missing, 0.0, values) if missing.any() else values


def _refuse_negative(name: str, values: np.ndarray) -> None:
    if (least := values.min(initial=0)) < 0:
        raise InputError(
            f"{name!r} has the value {least:g}, but a queue's gaps and service cannot be negative"
        )
