"""When long text goes to Polars, which parses and prints numbers twice as fast as pyarrow.

pyarrow still does short text, for which importing Polars takes longer than it saves. It also does
all text in a forked process, on one thread: a fork does not copy the threads of Polars' and Dask's
pools, and both would wait for them for ever. The two libraries give the same result.
"""

import multiprocessing
import os
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

#: Bytes of text that are worth importing Polars for, and that are worth calling it for.
WORTH_IMPORTING, WORTH_CALLING = 1 << 23, 1 << 20
_FORKED_WITHOUT_EXEC = 0x40  # among the flags of a Linux process

#: The process in which Polars can be used: None until it is first wanted, and 0 if there is none.
_owner: int | None = None


def polars_for(size: int) -> Any:
    """The module ``polars`` if it should handle about ``size`` bytes of text, or else None."""
    global _owner
    if size < (WORTH_CALLING if "polars" in sys.modules else WORTH_IMPORTING):
        return None
    if _owner is None:
        _owner = 0 if _is_forked() else os.getpid()
    return import_module("polars") if _owner == os.getpid() else None


def _is_forked() -> bool:
    try:
        fields = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()
        if int(fields[6]) & _FORKED_WITHOUT_EXEC:
            return True
    except (OSError, IndexError, ValueError):
        pass
    child = multiprocessing.parent_process() is not None
    return child and multiprocessing.get_start_method(allow_none=True) != "spawn"
