"""The CSV file of Azure's public LLM traces, which inference-perf replays."""

from collections.abc import Iterable
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from vcapp.io.formats.fixed_fields import Rows, Schema
from vcapp.io.formats.logs.llm_requests import VIDUR
from vcapp.io.formats.tables.printing import write_lines

_NAMES = "ContextTokens", "GeneratedTokens"
#: Only the differences between the dates matter.
_FIRST_DAY = np.datetime64("2000-01-01", "us")

AZURE = Schema(
    "Azure's LLM trace",
    tuple(replace(field, name=name) for field, name in zip(VIDUR.fields, _NAMES, strict=True)),
    10**6,
    "microsecond",
    latest=100 * 365 * 86_400 * 10**6,
)


def write_azure(batches: Iterable[Rows], file: BinaryIO) -> None:
    """A header, and for each request its date, its prompt's tokens and its answer's."""
    file.write(f"TIMESTAMP,{','.join(_NAMES)}\n".encode())
    for rows in batches:
        dates = _FIRST_DAY + rows["time"].astype("m8[us]")
        write_lines(file, dates, ",", rows[_NAMES[0]], ",", rows[_NAMES[1]])
