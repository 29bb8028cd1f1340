"""The base of models and distributions, which never change once they are made."""

import copy
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np


class Immutable:
    """Refuses assignment. A constructor stores its fields with ``_set``; ``cached_property`` works.

    Arrays are made read-only in place, so a constructor passes its own copies.
    """

    def _set(self, **fields: Any) -> None:
        for value in fields.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(fields)

    def _replaced(self, **fields: Any) -> Self:
        """A copy with these fields replaced, and nothing cached."""
        changed = copy.copy(self)
        changed._set(**fields)
        return changed

    def __getstate__(self) -> dict[str, Any]:
        """The fields without the cached values, which can be far larger."""
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(
            f"a {type(self).__name__} is immutable: make a new one to change {name}"
        )

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)
