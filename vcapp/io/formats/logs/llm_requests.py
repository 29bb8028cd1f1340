"""Requests for the load generators and simulators of LLM servers: Mooncake and Vidur."""

from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from vcapp._warnings import warn
from vcapp.errors import ReplayWarning
from vcapp.io.formats.fixed_fields import Field, Rows, Schema
from vcapp.io.formats.tables.arrow import write_lines

_INPUT = (
    "inputlength numprefilltokens contexttokens prompttokens inputtokens requesttokens "
    "prefilltokens promptlength promptlen inputlen tokensin usageprompttokens usageinputtokens "
    "isl prompt input"
)
_OUTPUT = (
    "outputlength numdecodetokens generatedtokens completiontokens outputtokens responsetokens "
    "decodetokens responselength outputlen tokensout usagecompletiontokens usageoutputtokens "
    "osl completion output"
)
_MOST_TOKENS = 10**8
_TOKENS_PER_BLOCK = 512
_VIDUR_TOKENS = 4096
_IDS_AT_ONCE = 1 << 20

MOONCAKE = Schema(
    "Mooncake",
    (Field("input_length", _INPUT, most=_MOST_TOKENS), Field("output_length", _OUTPUT)),
    1000,
    "millisecond",
)
VIDUR = Schema(
    "Vidur",
    (Field("num_prefill_tokens", _INPUT), Field("num_decode_tokens", _OUTPUT)),
    10**9,
    "nanosecond",
)


def write_mooncake(batches: Iterable[Rows], file: BinaryIO) -> None:
    """Each block of 512 prompt tokens gets a fresh id, so no request hits a prefix cache."""
    used = 0
    for rows in batches:
        blocks = -(-rows["input_length"] // _TOKENS_PER_BLOCK)
        step = max(1, _IDS_AT_ONCE // max(1, int(blocks.max())))
        for start in range(0, len(blocks), step):
            part = slice(start, start + step)
            write_lines(
                file,
                *('{"timestamp": ', rows["time"][part]),
                *(', "input_length": ', rows["input_length"][part]),
                *(', "output_length": ', rows["output_length"][part]),
                *(', "hash_ids": [', _fresh_ids(used, blocks[part]), "]}"),
            )
            used += int(blocks[part].sum())


def _fresh_ids(first: int, counts: np.ndarray) -> object:
    import pyarrow as pa
    import pyarrow.compute as pc

    offsets = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    ids = pc.cast(first + np.arange(offsets[-1], dtype=np.int64), pa.string())
    return pc.binary_join(pa.ListArray.from_arrays(offsets, ids), ", ")


def write_vidur(batches: Iterable[Rows], file: BinaryIO) -> None:
    """The CSV file of Vidur's trace replay."""
    names = [field.name for field in VIDUR.fields]
    file.write(f"arrived_at,{','.join(names)}\n".encode())
    longest = 0
    for rows in batches:
        longest = max(longest, int((rows[names[0]] + rows[names[1]]).max()))
        seconds = rows["time"] / VIDUR.ticks_per_second
        write_lines(file, seconds, ",", rows[names[0]], ",", rows[names[1]])
    if longest > _VIDUR_TOKENS:
        warn(
            f"By default Vidur shortens the prompts of requests above {_VIDUR_TOKENS:,} tokens: "
            f"run it with --trace_request_generator_config_max_tokens {longest}.",
            ReplayWarning,
        )
