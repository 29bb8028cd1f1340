"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, which lets loops use vector instructions. NaN and infinity
# keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}


def kernel(function: Function) -> Function:
    """Compile ``function`` on first use, and cache it on disk if any folder is writable."""
    try:
        return _compile(function, cache=True)
    except RuntimeError:  # numba found nowhere to put its cache
        return _compile(function)


def inline(function: Function) -> Function:
    """Compile a small ``function`` into each kernel that calls it."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True)


def step(function: Function) -> Function:
    """Compile a loop that kernels call. Apart from them, it has the registers to itself."""
    return _compile(function, no_cpython_wrapper=True)


def bare(function: Function) -> Function:
    """As `inline`, for a function that makes no array: it counts no references to those it gets."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True, _nrt=False)


def _compile(function: Function, **options: Any) -> Function:
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))
