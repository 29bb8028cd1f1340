"""A session model without its rules."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from vcapp.sessions.chain import StepChain
from vcapp.sessions.model import SessionModel, _earlier
from vcapp.sessions.sampler import SESSION
from vcapp.sessions.values import Conditional
from vcapp.simulators.sampler_file.words import (
    Declared,
    Write,
    Written,
    integers,
    line,
    mean_place,
    numbers,
    pieces,
)


def sessions(model: SessionModel, write: Write) -> Written:
    """The starts, the ranks, the chain of steps, and where each variable comes from."""
    starts = _earlier(model.starts, model.warm_up)
    idle = np.inf if model.idle is None else model.idle
    lines = ["process sessions", *write(starts).lines, *write(model.ranks).lines]
    lines.append(line("warm_up", numbers([model.warm_up, starts._expected(model.warm_up)])))
    lines += [line("idle", numbers([idle], special=True)), *_chain(model.chain)]
    lines.append(f"variables {len(model.variables)}")
    variables, rank = {}, 0
    for name, source in {"gap": model.think, **model.values}.items():
        if isinstance(source, Conditional):
            labels, whole = source.labels, source._whole
            own, rank = [f"by_rank {rank}", *_tables(source)], rank + 1
        else:
            labels, whole = None, source.dtype.kind != "f"
            if source.dtype == object:
                codes, found = pd.factorize(source)
                labels, source = tuple(found) or None, np.where(codes < 0, np.nan, codes)
            own = [line("by_step", numbers(source, special=True))]
        mean = mean_place(model.marginals[name], labels) if labels else model._mean(name)
        variables[name] = Declared(name, whole, mean, labels)
        lines += [*variables[name].lines(), *own]
    variables["gap"] = variables["gap"]._replace(integer=False)
    return Written(variables | {SESSION: Declared(SESSION, True, 0)}, lines)


def _chain(chain: StepChain) -> Iterator[str]:
    yield line("steps", chain.steps.max() + 1, "stages", len(chain.stages), integers(chain.stages))
    yield line("classes", chain.classes, numbers(chain.stage_odds))
    yield f"states {len(chain.odds)}"
    bounds, shares = chain._tables[:2]
    moves = np.column_stack([shares, chain.targets, chain.steps[chain.targets]])
    lists = [line(len(own), numbers(own)) for own in np.split(moves, bounds[1:-1])]
    for odds, plain, closing in zip(chain.odds, lists[::2], lists[1::2], strict=True):
        yield line(numbers([odds]), plain, closing)


def _tables(source: Conditional) -> Iterator[str]:
    rows = source._pieces[2]
    yield f"tables {len(source.tables)}"
    for table in np.split(rows, np.flatnonzero(rows[:-1, 0] > 1.5) + 1):  # a last piece ends at 2
        yield from pieces(table)
    yield integers(source.table_of_move)
