"""A model with a cycle or a schedule."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from vcapp.cycles import Profiled, RateProfile
from vcapp.cycles.mix import RowMix
from vcapp.rules.base import places
from vcapp.simulators.sampler_file.words import Declared, Written, integers, line, numbers, text


def profiled(model: Profiled, inner: Written) -> Written:
    """The inner process, then its profile, where samples begin in that, and the mix."""
    sampler: Any = model._sampler
    profile, rate = model.profile, sampler._rate
    gap = Declared("gap", False, 1 / profile.mean)
    lines = ["process profiled", *inner.lines]
    lines += [line("profile", numbers([rate, sampler._warm_up * rate, gap.mean])), *_lap(profile)]
    starts = round(profile._lap.edges[-1] / profile._stride) if profile.period else 1
    lines.append(line(starts, "shifts", len(model.shifts), numbers(model.shifts)))
    lines += _mix(model.mix, inner, *sampler._choice[1:]) if model.mix else ["unmixed"]
    return Written(inner.variables | {"gap": gap}, lines)


def _lap(profile: RateProfile) -> Iterator[str]:
    """One cycle's pieces, each with the part of the levels that it lies in."""
    levels = np.ones((1, 1)) if profile.levels is None else profile.levels
    yield line("period", numbers([profile.period or np.inf], special=True))
    yield line("levels", *levels.shape, numbers(levels))
    plain, parts = profile._plain, levels.shape[1]
    cuts = np.arange(parts) * ((profile.period or 0) / parts)
    begins = np.union1d(plain.edges[:-1], cuts)
    slopes = plain.slopes[plain.edges.searchsorted(begins, "right") - 1]
    yield f"pieces {len(begins)}"
    rows = [begins, plain.rate(begins), slopes, cuts.searchsorted(begins, "right") - 1]
    yield from map(numbers, np.column_stack(rows))


def _mix(mix: RowMix, inner: Written, keep: np.ndarray, wanted: np.ndarray) -> Iterator[str]:
    yield f"mixed splits {len(mix.splits)}"
    for kind, name, above in mix.splits:
        if (labels := inner.variables[name].labels) is None:
            yield line(kind, text(name), numbers([above]))
        else:
            moving = places(np.array([*labels, None], object), mix.labels[name]) > above
            yield line(kind, text(name), integers(moving))
    yield f"slots {len(keep)}"
    yield from map(numbers, np.hstack([keep, wanted[:, :-1]]))
