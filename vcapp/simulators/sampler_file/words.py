"""The numbers, names and variables of a sampler file."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
from numpy.typing import ArrayLike

from vcapp.distributions import Distribution
from vcapp.errors import InputError

_LARGEST = 1e100


class Declared(NamedTuple):
    """A variable as the file declares it. The values of text are places among its labels."""

    name: str
    integer: bool
    mean: float
    labels: tuple[str, ...] | None = None

    @classmethod
    def of(cls, name: str, marginal: Distribution) -> "Declared":
        """The variable that has this distribution."""
        return cls(name, marginal.integer, marginal.mean(), marginal.labels)

    def lines(self) -> Iterator[str]:
        """Its declaration."""
        kind = "text" if self.labels is not None else "integer" if self.integer else "real"
        if not np.isfinite(self.mean):
            raise InputError(f"{self.name!r} has no finite mean, which the C++ sampler needs")
        yield f"variable {text(self.name)} {kind} mean {numbers([self.mean])}"
        if self.labels is not None:
            yield line("labels", len(self.labels), *map(text, self.labels))


class Written(NamedTuple):
    """A process: its variables, its lines, and the first version of the format that has it."""

    variables: dict[str, Declared]
    lines: list[str]
    version: int = 2


#: Writes a model of any kind, as one that holds others needs.
Write = Callable[[Any], Written]


def mean_place(marginal: Distribution, labels: Sequence[str]) -> float:
    """The mean place among these labels of a text variable's values."""
    own, places = marginal.labels or (), {label: at for at, label in enumerate(labels)}
    shares = np.diff(marginal.cdf(np.arange(len(own))), prepend=0)
    return float(shares @ [places.get(label, 0) for label in own])


def pieces(rows: np.ndarray) -> Iterator[str]:
    """A quantile function from rows of its highest and lowest probability, value and slope."""
    yield f"pieces {len(rows)}"
    yield from (numbers(row, special=True) for row in [*rows[:-1, [0, 2, 3]], rows[-1, 2:]])


def line(*words: Any) -> str:
    """Words between spaces, without the empty ones."""
    return " ".join(filter(None, map(str, words)))


def integers(values: ArrayLike) -> str:
    """Whole numbers or flags, of any shape."""
    return " ".join(map(str, np.ravel(values).astype(np.int64).tolist()))


def numbers(values: ArrayLike, *, special: bool = False) -> str:
    """With every digit. Only with ``special`` may they be infinite or NaN.

    Subnormal numbers become 0, as some C++ libraries refuse to read them.
    """
    array = np.ravel(values).astype(np.float64)
    bounded = array[np.isfinite(array)] if special else array
    if not (largest := np.abs(bounded).max(initial=0)) <= _LARGEST:
        raise InputError(
            f"the C++ sampler takes numbers up to 1e100, but this model has {largest:g}: "
            "use another unit"
        )
    array = np.where(np.abs(array) < np.finfo(np.float64).tiny, 0.0, array)
    return " ".join(repr(value).removesuffix(".0") for value in array.tolist())


def text(given: str) -> str:
    """One word with nothing in it that a reader, a shell or a compiler would act on."""
    return f'"{quote(given, safe="", errors="backslashreplace")}"'
