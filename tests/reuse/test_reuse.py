"""Prefixes and keys, held against a plain LRU cache."""

import json
import math
from collections import OrderedDict

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import vcapp
from vcapp.cli import main
from vcapp.report.topics.caches import CachesTopic
from vcapp.reuse import batches_with_keys, with_distances, with_keys
from vcapp.reuse.stack import SIZES

pytestmark = pytest.mark.filterwarnings("ignore::vcapp.FitWarning", "ignore::vcapp.TraceWarning")

CACHES = (30, 100, 300, 1000, math.inf)


def hit_ratios(requests, sizes=CACHES):
    ratios = []
    for size in sizes:
        cache, hits = OrderedDict(), []
        for block in (block for request in requests for block in request):
            hits.append(block in cache)
            cache[block] = None
            cache.move_to_end(block)
            if len(cache) > size:
                cache.popitem(last=False)
        ratios.append(np.mean(hits))
    return np.array(ratios)


def key_ratios(keys):
    return hit_ratios([np.asarray(keys).tolist()], (1, 3, 10, *CACHES))


def rows_of(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def ids_of(path):
    return [row["hash_ids"] for row in rows_of(path)]


def assert_well_formed(path, block=512):
    before = {}
    for row in rows_of(path):
        ids = row["hash_ids"]
        assert len(ids) == math.ceil(row["input_length"] / block)
        assert all(before.setdefault(b, a) == a for a, b in zip([None, *ids], ids, strict=False))


def write_chats(path, n=1500, block=512, share=True):
    """Conversations that begin with one of three system prompts, and grow with each turn."""
    rng, chats, fresh, time, lines = np.random.default_rng(0), [], 100, 0, []
    for _ in range(n):
        start = [[0, 1], [2, 3], [4, 5]][rng.integers(3)] if share else []
        if share and len(chats) > 60 and rng.random() < 0.5:
            start = chats.pop(-rng.integers(1, 60))
        new = rng.integers(1, 5).item()
        chats.append([*start, *range(fresh, fresh + new)])
        fresh, time = fresh + new, time + 1 + round(rng.exponential(900))
        row = {
            "timestamp": time,
            "input_length": len(chats[-1]) * block - rng.integers(block).item(),
        }
        row |= {"output_length": rng.integers(1, 300).item(), "hash_ids": chats[-1]}
        lines.append(json.dumps(row))
    path.write_text("\n".join(lines) + "\n")
    return path


def run(*arguments, code=0):
    result = CliRunner().invoke(main, [str(each) for each in arguments])
    assert result.exit_code == code, (result.output, result.exception)
    return result.output


@pytest.fixture(scope="module")
def chats(tmp_path_factory):
    return write_chats(tmp_path_factory.mktemp("chats") / "chats.jsonl")


@pytest.fixture(scope="module")
def model(chats):
    run("fit", chats, "--model", "auto", "-o", chats.with_name("model.json"))
    return chats.with_name("model.json")


@pytest.fixture(scope="module")
def log():
    rng = np.random.default_rng(1)
    urls = [f"/item/{k}" for k in rng.zipf(1.3, 3000)]
    return pd.DataFrame({"gap": rng.exponential(size=3000), "url": urls})


@pytest.mark.parametrize("block", [512, 64])
def test_reading_then_writing_keeps_the_hits(tmp_path, block):
    path, copy = write_chats(tmp_path / "in.jsonl", block=block), tmp_path / "out.jsonl"
    trace = vcapp.read_trace(path, prefixes=True)
    vcapp.write_trace(trace, copy, "mooncake", fields={"block_size": block})
    assert hit_ratios(ids_of(copy)) == pytest.approx(hit_ratios(ids_of(path)), abs=0.02)
    assert_well_formed(copy, block)


def test_batches_change_no_id(chats, tmp_path):
    trace, whole, cut = vcapp.read_trace(chats, prefixes=True), tmp_path / "a", tmp_path / "b"
    vcapp.write_trace(trace, whole, "mooncake")
    batches = (trace.isel(event=slice(at, at + 97)) for at in range(0, 1500, 97))
    vcapp.io.write_batches(batches, cut, "mooncake")
    assert ids_of(cut) == ids_of(whole)


def test_with_no_sharing_every_id_is_fresh(tmp_path):
    trace = vcapp.read_trace(write_chats(tmp_path / "in.jsonl", 100, share=False), prefixes=True)
    assert list(trace) == ["gap", "input_length", "output_length"]
    vcapp.write_trace(trace, tmp_path / "out.jsonl", "mooncake")
    assert not hit_ratios(ids_of(tmp_path / "out.jsonl")).any()


def test_prefixes_are_unasked_only_where_they_can_be_kept(chats, log, tmp_path):
    assert list(vcapp.read_trace(chats, ["gap"], prefixes="auto")) == ["gap"]
    with pytest.warns(vcapp.TraceWarning, match="prefixes were left out"):
        assert "shared_tokens" not in vcapp.read_trace(chats, prefixes="auto", chunks=1000)
    with pytest.raises(vcapp.InputError, match="whole trace"):
        vcapp.read_trace(chats, prefixes=True, chunks=1000)
    log.to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(vcapp.InputError, match="needs a column 'hash_ids'"):
        vcapp.read_trace(tmp_path / "log.csv", prefixes=True)


def test_a_key_s_distance_is_the_smallest_cache_that_has_it(log):
    distances = with_distances(log, "url")["url_reuse_distance"].values
    ratios = [np.mean((distances > 0) & (distances <= size)) for size in (1, 3, 10, *CACHES)]
    assert ratios == pytest.approx(key_ratios(log["url"]))


def test_new_keys_keep_the_hits_in_any_batches(log):
    trace = with_distances(log, "url")
    keys = with_keys(trace)["url"].values
    assert key_ratios(keys) == pytest.approx(key_ratios(log["url"]), abs=0.005)
    batches = batches_with_keys(trace.isel(event=slice(at, at + 700)) for at in range(0, 3000, 700))
    assert np.array_equal(np.concatenate([batch["url"] for batch in batches]), keys)


def test_each_replication_and_a_lazy_sample_get_keys(log):
    model = vcapp.fit(with_distances(log, "url"), marginals="empirical")
    sample = model.sample(200, rng=0, replications=2)
    keyed = with_keys(sample)
    assert keyed["url"].dims == ("replication", "event")
    assert np.array_equal(keyed["url"][1], with_keys(sample.isel(replication=1))["url"])
    assert with_keys(model.sample(200, 0, chunks=4096)).equals(with_keys(model.sample(200, 0)))
    with pytest.raises(vcapp.InputError, match="url_reuse_distance"):
        with_keys(keyed)


def test_keys_are_taken_in_the_order_of_time_and_before_paths_are_folded(tmp_path):
    requests = [(0, 9), (3, 1), (1, 1), (2, 2), (4, 1), (5, 3)]
    line = '10.0.0.1 - - [01/Jul/2024:00:00:0{0} +0000] "GET /item/{1} HTTP/1.1" 200 1{0}\n'
    (tmp_path / "access.log").write_text("".join(line.format(*each) for each in requests))
    trace = vcapp.read_trace(tmp_path / "access.log", keys="path", paths=True)
    assert "path" not in trace
    assert trace["path_reuse_distance"].values.tolist() == [0, 0, 2, 1, 0]


def test_two_commands_keep_the_hits_of_prefixes(chats, model, tmp_path):
    output = tmp_path / "sample.jsonl"
    run("sample", model, "-n", 6000, "--seed", 0, "--format", "mooncake", "-o", output)
    assert hit_ratios(ids_of(output)) == pytest.approx(hit_ratios(ids_of(chats)), abs=0.03)
    assert_well_formed(output)


def test_the_commands_keep_and_report_the_hits_of_keys(log, tmp_path):
    path, model, output = tmp_path / "log.csv", tmp_path / "model.json", tmp_path / "sample.csv"
    log.to_csv(path, index=False)
    run("fit", path, "--keys", "url", "--model", "regimes", "-o", model)
    assert "/item" not in model.read_text()
    run("sample", model, "-n", 6000, "--seed", 0, "-o", output)
    assert key_ratios(pd.read_csv(output)["url"]) == pytest.approx(key_ratios(log["url"]), abs=0.03)
    parallel = "--workers", 1, "-o", tmp_path / "sample.parquet"
    assert "in parallel" in run("sample", model, "-n", 10, *parallel, code=2)
    assert "exclude each other" in run(
        "fit", path, "--keys", "url", "--by", "url", "-o", model, code=2
    )
    run("report", path, model, "--no-queue", "-o", tmp_path / "report.html")
    assert "cache size, in keys" in (tmp_path / "report.html").read_text()


def test_streams_are_fitted_with_no_prefixes(tmp_path):
    gaps = np.random.default_rng(0).exponential(size=60)
    pd.DataFrame({"time": gaps.cumsum(), "user": "a"}).to_csv(tmp_path / "log.csv", index=False)
    run("fit", tmp_path / "log.csv", "--model", "auto", "--by", "user", "-o", tmp_path / "m.json")
    assert len(vcapp.load(tmp_path / "m.json")) == 1


def test_the_report_has_the_trace_s_curve_and_finds_a_wrong_one(chats, model):
    trace = vcapp.read_trace(chats, prefixes=True)
    far = trace.assign(reuse_distance=trace["reuse_distance"] * 4)
    models = {"right": vcapp.load(model), "wrong": vcapp.fit(far, marginals="empirical", lags=1)}
    comparison = vcapp.compare(trace, models, queue=False, lags=1)
    curve = comparison._measured(CachesTopic)["trace"]["shared_tokens"]["ratios"]
    assert curve[20:48:4] == pytest.approx(hit_ratios(ids_of(chats), SIZES[20:48:4]), abs=0.02)
    (topic,) = [each for each in comparison._applied if isinstance(each, CachesTopic)]
    assert [comparison._findings[name][topic][0].status for name in models] == [
        "matches",
        "differs",
    ]
    assert "blocks of 512 tokens" in "".join(topic.section(comparison))


def test_a_trace_read_with_no_prefixes_is_compared_on_the_rest(chats, model):
    comparison = vcapp.compare(vcapp.read_trace(chats), vcapp.load(model), queue=False, lags=1)
    assert list(comparison.variables) == ["gap", "input_length", "output_length"]
    assert any("prefixes=True" in note for note in comparison.notes)
