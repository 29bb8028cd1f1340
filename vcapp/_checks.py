"""Argument checks that all packages share. Each returns the value in its working form."""

from collections.abc import Collection, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from vcapp._typing import Floats, Seed
from vcapp.errors import InputError

Choice = TypeVar("Choice")


def whole_number(value: Any, name: str, least: int = 0, most: int | None = None) -> int:
    """A count within bounds. A float such as ``1e6`` counts if it is whole."""
    whole = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if isinstance(value, bool) or not whole:
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if value < least:
        raise InputError(f"{name} must be at least {least}, not {value}")
    if most is not None and value > most:
        raise InputError(f"{name} must be at most {most:,}, not {int(value):,}")
    return int(value)


def finite_array(values: Any, name: str, ndim: int | None = None) -> Floats:
    """A read-only copy of ``values`` as finite floats."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("it holds complex numbers")
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if ndim is not None and array.ndim != ndim:
        raise InputError(f"{name} must have {ndim} dimension(s), but has the shape {array.shape}")
    if not np.isfinite(array).all():
        index = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        place = f"{name}{list(index)}" if index else name
        raise InputError(f"{place} is {array[index]}, but must be finite")
    array.flags.writeable = False
    return array


def number(value: Any, name: str) -> float:
    """A finite number."""
    return float(finite_array(value, name, ndim=0))


def positive(value: Any, name: str) -> float:
    """A finite number above 0."""
    if (checked := number(value, name)) <= 0:
        raise InputError(f"{name} must be positive, not {checked:g}")
    return checked


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """One of a few names."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def by_variable(
    choice: Choice | Mapping[str, Choice] | None, names: Sequence[str], what: str, default: Choice
) -> dict[str, Choice]:
    """Spell out an argument that is one choice for all variables, or choices for some."""
    if not isinstance(choice, Mapping):
        return dict.fromkeys(names, default if choice is None else choice)
    for name in choice:
        if name not in names:
            raise InputError(f"{what} names {name!r}, but the variables are {', '.join(names)}")
    return {name: choice.get(name, default) for name in names}


def generator(rng: Seed) -> np.random.Generator:
    """The NumPy generator that the keyword ``rng`` stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be None, a whole number from 0 or a NumPy Generator, not {rng!r}"
        ) from None
