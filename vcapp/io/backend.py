"""``xarray.open_dataset(path, engine="vcapp")``.

xarray imports every backend when it opens any file, so this module itself imports no reader.
"""

import os
from collections.abc import Iterable
from pathlib import PurePath
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint


class TraceBackend(BackendEntrypoint):
    """Opens whatever `vcapp.read_trace` reads, and takes its options."""

    description = "Open a log, table or packet capture as a trace of events"
    open_dataset_parameters = ("filename_or_obj", "drop_variables")

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        **options: Any,
    ) -> xr.Dataset:
        from vcapp.io.traces import read_trace

        return read_trace(filename_or_obj, **options).drop_vars(
            drop_variables or (), errors="ignore"
        )

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        """Only formats that are always traces, so that no other backend's file is taken."""
        return isinstance(filename_or_obj, str | os.PathLike) and not {
            ".har",
            ".jtl",
            ".pcap",
            ".pcapng",
            ".swf",
        }.isdisjoint(PurePath(filename_or_obj).suffixes)
