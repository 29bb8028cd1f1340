"""Requests for the load generators and simulators of LLM servers: Mooncake and Vidur."""

import json
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from vcapp._warnings import warn
from vcapp.errors import InputError, ReplayWarning
from vcapp.io.files.encodings import as_utf8
from vcapp.io.files.support import Hints
from vcapp.io.formats.fixed_fields import Field, Rows, Schema
from vcapp.io.formats.tables.printing import write_lines
from vcapp.reuse.stack import Sharing, Stack
from vcapp.reuse.variables import (
    BLOCK_SIZE,
    PREFIX_VARIABLES,
    PROMPT_NAMES,
    has_prefixes,
    prefix_sharing,
    prompt_variable,
)
from vcapp.trace import Table

HASH_IDS = "hash_ids"
_OUTPUT = (
    "outputlength numdecodetokens generatedtokens completiontokens outputtokens responsetokens "
    "decodetokens responselength outputlen tokensout usagecompletiontokens usageoutputtokens "
    "osl completion output"
)
_MOST_TOKENS = 10**8
_VIDUR_TOKENS = 4096
_IDS_AT_ONCE = 1 << 20

MOONCAKE = Schema(
    "Mooncake",
    (
        Field("input_length", PROMPT_NAMES, most=_MOST_TOKENS),
        Field("output_length", _OUTPUT),
        Field("block_size", required=False),
        *(Field(name, required=False, whole=False, most=2**62) for name in PREFIX_VARIABLES),
    ),
    1000,
    "millisecond",
)
VIDUR = Schema(
    "Vidur",
    (Field("num_prefill_tokens", PROMPT_NAMES), Field("num_decode_tokens", _OUTPUT)),
    10**9,
    "nanosecond",
)


def read_hash_ids(contents: Iterable[bytes], hints: Hints, rows: int) -> Any:
    """Each request's ids as an Arrow array of lists, from files of JSON or Parquet."""
    import pyarrow as pa

    try:
        parts = [_hash_ids(data, hints) for data in contents if data]
        lists = pa.chunked_array([chunk for part in parts for chunk in part.chunks])
        lists = lists.cast(pa.large_list(lists.type.value_type)).combine_chunks()
        if len(lists) == rows and not pa.types.is_nested(lists.type.value_type):
            return lists
    except (pa.ArrowException, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        pass
    raise InputError(
        f"{HASH_IDS!r} must be a list of numbers or texts for each request, in JSON or Parquet"
    )


def _hash_ids(data: bytes, hints: Hints) -> Any:
    import pyarrow as pa
    from pyarrow import json as arrow_json
    from pyarrow import parquet

    if data.startswith(b"PAR1"):
        return parquet.read_table(pa.BufferReader(data), columns=[HASH_IDS])[HASH_IDS]
    data = as_utf8(data, hints.encoding)[0]
    if data.count(b"[") == data.count(b"{") == data.count(HASH_IDS.encode()):  # nothing is nested
        schema = pa.schema({HASH_IDS: pa.list_(pa.int64())})
        only = arrow_json.ParseOptions(schema, unexpected_field_behavior="ignore")
        with suppress(pa.ArrowInvalid):
            whole = arrow_json.ReadOptions(use_threads=False, block_size=1 << 24)
            return arrow_json.read_json(pa.BufferReader(data), whole, only)[HASH_IDS]
    lists = [record.get(HASH_IDS) or [] for record in _records(data)]
    if not all(isinstance(ids, list) for ids in lists):
        raise TypeError
    texts = [[str(each) for each in ids] for ids in lists]
    return pa.chunked_array([pa.array(texts, pa.list_(pa.string()))])


def _records(data: bytes) -> list[dict[str, Any]]:
    """Those of a list, or of the lines. The table's reader has judged comments and a cut line."""
    if data.lstrip().startswith(b"["):
        return list(json.loads(data))
    records = []
    for line in data.splitlines():
        with suppress(ValueError):
            records.append(json.loads(line.strip().removesuffix(b",")))
    return records


def block_size_of(table: Table, rows: np.ndarray, blocks: np.ndarray) -> int | None:
    """The tokens in a block, if one size gives nine in ten of these rows their ``blocks``.

    A last block that is not full may have an id or not.
    """
    name = prompt_variable(table.columns)
    if name is None:
        return None
    tokens = pd.to_numeric(table.columns[name].iloc[rows], errors="coerce").to_numpy(np.float64)
    known = (blocks > 0) & (tokens > 0)
    tokens, blocks = tokens[known], blocks[known]
    ratios = np.quantile(tokens / blocks, [1, 0.95, 0.05]) if known.any() else np.zeros(0)
    sizes = [BLOCK_SIZE, *2 ** np.arange(15), *np.maximum(np.rint(ratios), 1)]
    fits = [max(np.mean(f(tokens / size) == blocks) for f in (np.ceil, np.floor)) for size in sizes]
    return int(sizes[np.argmax(fits)]) if max(fits) >= 0.9 else None


def write_mooncake(batches: Iterable[Rows], file: BinaryIO) -> None:
    """Each block of prompt tokens gets an id: a fresh one, unless the rows say what they share."""
    used, stack = 0, Stack()
    for rows in batches:
        size = rows.get("block_size", np.full(len(rows["time"]), BLOCK_SIZE))
        if not size.all():
            raise InputError("Mooncake takes a block_size of 1 token or more, not 0")
        blocks = -(-rows["input_length"] // size)
        sharing = prefix_sharing(rows, size) if has_prefixes(rows) else None
        if not sharing and (given := [name for name in PREFIX_VARIABLES if name in rows]):
            raise InputError(
                f"Mooncake needs both {' and '.join(PREFIX_VARIABLES[:2])} to share prefixes, but "
                f"has only {given}: add the rest, or leave those out"
            )
        step = max(1, _IDS_AT_ONCE // max(1, int(blocks.max())))
        for start in range(0, len(blocks), step):
            part = slice(start, start + step)
            if sharing:
                ids = stack.ids(blocks[part], Sharing(*(values[part] for values in sharing)))
            else:
                ids = used + np.arange(blocks[part].sum(), dtype=np.int64)
            write_lines(
                file,
                *('{"timestamp": ', rows["time"][part]),
                *(', "input_length": ', rows["input_length"][part]),
                *(', "output_length": ', rows["output_length"][part]),
                *(', "hash_ids": [', _joined(ids, blocks[part]), "]}"),
            )
            used += len(ids)


def _joined(ids: np.ndarray, counts: np.ndarray) -> object:
    import pyarrow as pa
    import pyarrow.compute as pc

    offsets = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    return pc.binary_join(pa.ListArray.from_arrays(offsets, pc.cast(ids, pa.string())), ", ")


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
