"""The hits of LRU caches on Mooncake's conversation trace, and on a sample from the commands."""

import gzip
import json
import math
import runpy
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from click.testing import CliRunner

from benchmarks.harness import TRACES, Result
from vcapp.cli import main

CACHES = {"2,000": 2000, "10,000": 10_000, "50,000": 50_000, "unlimited": math.inf}


def run() -> Iterator[Result]:
    cache_hits = runpy.run_path(str(TRACES.parent / "yardstick.py"))["cache_hits"]
    path = TRACES / "mooncake-conversation.jsonl.gz"
    trace = _hash_ids(gzip.decompress(path.read_bytes()))
    with TemporaryDirectory() as folder:
        model, output = Path(folder, "model.json"), Path(folder, "sample.jsonl")
        _vcapp("fit", path, "--model", "auto", "-o", model)
        _vcapp("sample", model, "-n", len(trace), "--seed", 0, "--format", "mooncake", "-o", output)
        sample = _hash_ids(output.read_bytes())
    for name, blocks in CACHES.items():
        wanted, found = cache_hits(trace, blocks), cache_hits(sample, blocks)
        detail = f"{found:.3f} against the trace's {wanted:.3f}"
        yield Result(
            f"error of the hit ratio, {name} blocks", abs(found - wanted), "≤ 0.03", detail
        )
    pairs = {pair for ids in sample for pair in zip(ids, [None, *ids], strict=False)}
    ids = len({block for block, _ in pairs})
    yield Result("prefixes that an id follows", len(pairs) / ids, "1", f"{len(pairs):,} / {ids:,}")


def _hash_ids(lines: bytes) -> list[list[int]]:
    return [json.loads(line)["hash_ids"] for line in lines.splitlines()]


def _vcapp(*arguments: object) -> None:
    result = CliRunner().invoke(main, [str(each) for each in arguments], catch_exceptions=False)
    if result.exit_code:
        raise RuntimeError(result.output)
