"""The one way in which kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, which lets loops use vector instructions. NaN and infinity
# keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
}


class _ForgivingCache(FunctionCache):
    """A cache whose files may have been cut short, as by a full disk or a crash."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise nearly anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, EOFError, UnpicklingError):
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile ``function`` on first use, and cache it on disk if any folder is writable."""
    compiled: Any = _compile(function)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        with suppress(RuntimeError):  # numba found nowhere to put its cache
            compiled._cache = _ForgivingCache(function)
    return cast(Function, compiled)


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
