"""The hit ratio of LRU caches of every size, for shared prefixes and for each column of keys.

The ratios follow from the reuse distances. A sample may ask for a prefix that no earlier request
can give, so a few samples are given their ids, and what those gain or lose corrects the rest. That
takes samples that start with an empty cache and end where the trace does.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from vcapp._display import style
from vcapp._display.wording import percent
from vcapp._typing import Floats
from vcapp.report.checks.findings import Check, Finding, Judge, worst
from vcapp.report.checks.measurements import Draws, Recording
from vcapp.report.checks.topic import ReportTopic
from vcapp.report.html.markup import Html, grid, panel, tag
from vcapp.report.html.parts import key
from vcapp.report.names import TRACE
from vcapp.report.plots.drawing import line
from vcapp.report.results import Results
from vcapp.reuse.stack import SIZES, Sharing, Stack
from vcapp.reuse.variables import (
    KEY_SUFFIX,
    PREFIX_VARIABLES,
    has_prefixes,
    key_names,
    prefix_sharing,
    prompt_variable,
)
from vcapp.trace.dataset import Columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HIT_RATIO = Check("hit ratio", 0.03, "the hit ratio of an LRU cache of any size", share=False)
_SHARED = PREFIX_VARIABLES[0]
_WITH_IDS = 3


class CachesTopic(ReportTopic):
    """A cache for the prompts' blocks, and one for each key. Each goes by its variable's name."""

    name = "caches"
    question = "Does a cache hit as often?"
    checks = (HIT_RATIO,)
    noun = "hit ratios"

    def of_trace(self, trace: Recording) -> Any:
        numbers, columns = trace.probe.points, trace.columns
        blocks = {name + KEY_SUFFIX: 1 for name in key_names(numbers)}
        if has_prefixes(numbers) and prompt_variable(numbers):
            shared = np.nan_to_num(columns[_SHARED]).astype(np.int64)
            blocks[_SHARED] = max(int(np.gcd.reduce(shared)), 1)
        return {
            name: {"block": block, "ratios": _asked(*_requests(trace, columns, name, block))}
            for name, block in blocks.items()
        } or None

    def of_model(self, trace: Recording, known: Any, draws: Draws) -> Any:
        whole = draws.length == trace.probe.events and trace.seen is trace.columns
        result = {}
        for name, cache in known.items():
            requests = [_requests(trace, each, name, cache["block"]) for each in draws.samples]
            samples = np.array([_asked(*each) for each in requests])
            if whole and draws.judged and not len(trace.cuts):
                given = [_given(*each) for each in requests[:_WITH_IDS]]
                samples += np.mean(given - samples[:_WITH_IDS], axis=0)
            result[name] = {"ratios": samples.mean(axis=0).clip(0, 1), "samples": samples}
        return result

    def findings(self, judge: Judge) -> Iterator[Finding]:
        for name, cache in judge.trace.figures[self.name].items():
            trace, model = cache["ratios"], judge.model.figures[self.name][name]
            errors = np.abs(model["ratios"] - trace)
            real = judge.chance.exceeded(trace, model["samples"], tests=10)
            unit = "blocks" if name == _SHARED else f"keys of {name.removesuffix(KEY_SUFFIX)}"
            texts = [
                f"With a cache of {size:,.0f} {unit}, the hit ratio is {percent(own)} against the "
                f"trace's {percent(wanted)}."
                for size, own, wanted in zip(SIZES, model["ratios"], trace, strict=True)
            ]
            yield worst(HIT_RATIO, name, errors, real, texts.__getitem__, SIZES)

    def section(self, comparison: Results) -> Iterator[Html]:
        yield tag(
            "p.quiet",
            "The share of the blocks or keys that an LRU cache of each size has already. It is "
            "computed from the reuse distances, so for prefixes it is close but not exact.",
        )
        yield key(comparison)
        yield grid(panel(_plot, comparison, name) for name in comparison._measured(self)[TRACE])


def _requests(
    trace: Recording, columns: Columns, name: str, block: int
) -> tuple[np.ndarray, Sharing]:
    """The number of blocks in each request, and how they are shared."""
    if name != _SHARED:
        return np.ones(len(columns[name]), np.int64), Sharing.of_keys(columns[name])
    tokens = np.fmax(columns[str(prompt_variable(trace.probe.points))], 0)
    return np.ceil(tokens / block).astype(np.int64), prefix_sharing(columns, block)


def _asked(lengths: np.ndarray, sharing: Sharing) -> Floats:
    possible = sharing._replace(shared=np.minimum(sharing.shared, lengths))
    return possible.hits(SIZES) / max(int(lengths.sum()), 1)


def _given(lengths: np.ndarray, sharing: Sharing) -> Floats:
    stack = Stack()
    stack.ids(lengths, sharing)
    return stack.hits / max(int(lengths.sum()), 1)


def _plot(comparison: Results, name: str, *, ax: "Axes") -> "Axes":
    figures, ax = comparison._measured(CachesTopic), style.prepare(ax)
    trace = figures[TRACE][name]
    rising = np.flatnonzero(np.diff(trace["ratios"], prepend=0) > 0)
    shown = slice(max(rising[0] - 4, 0), rising[-1] + 5) if len(rising) else slice(40)
    for who, found in figures.items():
        ax.plot(SIZES[shown], found[name]["ratios"][shown], **line(comparison, who))
    ax.set_ylim(bottom=0)
    style.scale(ax, "x", log=True)
    style.scale(ax, "y")
    title, unit = style.literal(name.removesuffix(KEY_SUFFIX)), "keys"
    if name == _SHARED:
        title, unit = "Shared prefixes", f"blocks of {trace['block']:,} tokens"
    return style.finish(ax, title, f"cache size, in {unit}", "hit ratio", False)
