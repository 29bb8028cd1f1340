"""Readers and writers of traces and models.

Each name is imported on first use: xarray loads `vcapp.io.backend` whenever it opens any file.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vcapp.io.model_files.json_file import load, save
    from vcapp.io.traces import read_trace, write_batches, write_trace

__all__ = ["load", "read_trace", "save", "write_batches", "write_trace"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'vcapp.io' has no attribute {name!r}")
    module = "model_files.json_file" if name in ("load", "save") else "traces"
    return getattr(import_module(f"vcapp.io.{module}"), name)
