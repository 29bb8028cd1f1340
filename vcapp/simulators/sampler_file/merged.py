"""A collection of models, whose streams are merged by their times."""

from typing import Any

import numpy as np
import pandas as pd

from vcapp.errors import InputError
from vcapp.models import ModelCollection
from vcapp.simulators.sampler_file.words import Declared, Write, Written, line, mean_place, numbers


def merged(model: ModelCollection, write: Write) -> Written:
    """The key is the last variable, and a constant in each stream."""
    sampler: Any = model._sampler
    streams = [stream for stream in model.streams if stream.model]
    parts = [write(stream.model) for stream in streams]
    constants = [
        {**stream.constants, model.by: key}
        for stream, key in zip(streams, sampler._keys.tolist(), strict=True)
    ]
    rates = [stream.rate for stream in streams]
    variables, codes = {}, {}
    for name, dtype in sampler.dtypes.items():
        drawn = [part.variables[name] for part in parts if name in part.variables]
        fixed = [own[name] for own in constants if name in own and not pd.isna(own[name])]
        labels = None
        if dtype is object:
            if not all(own.labels for own in drawn) or not all(isinstance(v, str) for v in fixed):
                raise InputError(f"{name!r} is text in some streams only: export each model")
            labels = tuple(dict.fromkeys([*(x for own in drawn for x in own.labels or ()), *fixed]))
            codes[name] = {label: place for place, label in enumerate(labels)}
        means = [
            _code(own[name], codes.get(name))
            if name in own
            else mean_place(model[stream.key].marginals[name], labels)
            if labels
            else part.variables[name].mean
            for stream, part, own in zip(streams, parts, constants, strict=True)
        ]
        mean = np.ma.average(np.ma.masked_invalid(means), weights=rates)
        mean = 1 / sum(rates) if name == "gap" else float(np.ma.filled(mean, 0))
        variables[name] = Declared(name, np.dtype(dtype).kind in "biu", mean, labels)
    lines = ["process merged", f"variables {len(variables)}"]
    lines += [each for variable in variables.values() for each in variable.lines()]
    lines.append(f"streams {len(streams)}")
    for part, own in zip(parts, constants, strict=True):
        values = [_code(own[name], codes.get(name)) for name in variables if name in own]
        lines += [*part.lines, line("constants", numbers(values, special=True))]
    return Written(variables, lines)


def _code(value: Any, codes: dict[str, int] | None) -> float:
    if pd.isna(value):
        return np.nan
    if isinstance(value, int) and float(value) != value:
        raise InputError(
            f"the C++ sampler's values are doubles, which cannot hold {value} exactly: convert "
            "that column to text"
        )
    return float(codes[value] if codes else value)
