"""Missing values as data, kinds of value, and the choice to spread a coarse clock."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import vcapp
from vcapp.cli import main
from vcapp.errors import InputError, TraceWarning
from vcapp.trace import as_traces, best_reading, describe, make_trace, missing_mask
from vcapp.trace.chunked import lazy_trace
from vcapp.trace.chunked.groups import Streams, keyed_table


def log(n=400):
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "time": np.cumsum(rng.exponential(size=n)),
            "size": pd.Series(rng.integers(1, 900, n), dtype="Int64").mask(rng.random(n) < 0.2),
            "method": pd.Series(rng.choice(["GET", "PUT"], n)).mask(rng.random(n) < 0.1),
            "hit": pd.Series(rng.random(n) < 0.5, dtype="boolean").mask(rng.random(n) < 0.1),
            "tier": pd.Categorical(rng.choice(["lo", "hi"], n), ["lo", "mid", "hi"], ordered=True),
            "port": rng.choice([80, 443, 22], n),
        }
    )


def kept():
    return vcapp.as_trace(log(), missing="keep")


def same(found, wanted, attrs=True):
    assert list(found) == list(wanted)
    np.testing.assert_allclose(found["gap"], wanted["gap"], atol=1e-8)
    for name in list(wanted)[1:]:
        pd.testing.assert_series_equal(found[name].to_series(), wanted[name].to_series())
        assert not attrs or found[name].attrs == wanted[name].attrs


def test_empty_fields_are_data_and_the_trace_remembers():
    frame, trace = log(), kept()
    assert trace.sizes["event"] == 399
    for name in ("size", "method", "hit"):
        assert missing_mask(trace[name]).tolist() == frame[name].isna().tolist()[1:]
    assert trace["size"].dtype == np.float64
    assert set(trace["method"].values) == {"GET", "PUT", None}
    xr.testing.assert_identical(vcapp.as_trace(trace), trace)
    xr.testing.assert_identical(as_traces([trace, trace])[1], trace)


@pytest.mark.parametrize("lazy", [False, True])
def test_dropping_later_is_dropping_at_once(lazy):
    with pytest.warns(TraceWarning, match="Dropped"):
        wanted = vcapp.as_trace(log())
    with pytest.warns(TraceWarning, match="Dropped"):
        found = vcapp.as_trace(kept().chunk(event=90) if lazy else kept(), missing="drop")
    same(found.compute(), wanted)
    assert "missing" not in found.attrs


def test_only_empty_and_constant_columns_go(tmp_path):
    frame = log()[["time"]].assign(empty=np.nan, fixed=1, rare=np.nan, flagged="yes")
    frame.loc[[5, 9], "rare"], frame.loc[::2, "flagged"] = [2.5, 1.5], None
    frame.to_csv(tmp_path / "a.csv", index=False)
    trace = xr.open_dataset(tmp_path / "a.csv", engine="vcapp", missing="keep")
    assert list(trace) == ["gap", "rare", "flagged"]


@pytest.mark.parametrize("name", ["time", "gap"])
def test_a_gap_is_never_missing(name):
    frame = log().rename(columns={"time": name})
    frame.loc[7, name] = np.nan
    with pytest.warns(TraceWarning, match="Dropped"):
        trace = vcapp.as_trace(frame, missing="keep")
    assert trace.sizes["event"] == (399 if name == "gap" else 397)
    assert not missing_mask(trace["gap"]).any()


def test_another_word_is_refused():
    with pytest.raises(InputError, match="missing"):
        vcapp.as_trace(log(), missing="fill")


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("suffix", ["csv", "tsv", "jsonl", "parquet", "nc", "zarr"])
def test_files_hold_missing_values(tmp_path, suffix, lazy):
    trace, own = kept(), suffix in ("parquet", "nc", "zarr")
    sample = make_trace({name: v.values for name, v in trace.items()}, trace["time"].values)
    for name, data in {"trace": trace, "sample": sample}.items():
        path = tmp_path / f"{name}.{suffix}"
        vcapp.write_trace(data.chunk(event=150) if lazy else data, path)
        remembers = own and name == "trace"
        same(vcapp.read_trace(path, missing=None if remembers else "keep"), trace, remembers)


def test_rows_with_no_value_at_all(tmp_path):
    numbers = vcapp.as_trace({"x": [1.5, np.nan, 0.5]}, missing="keep")
    vcapp.write_trace(numbers, tmp_path / "a.csv")
    xr.testing.assert_equal(vcapp.read_trace(tmp_path / "a.csv", missing="keep"), numbers)
    with pytest.raises(InputError, match="empty row"):
        vcapp.write_trace(vcapp.as_trace({"x": ["a", None]}, missing="keep"), tmp_path / "b.csv")


def test_fixed_fields_hold_them_or_refuse(tmp_path):
    jobs = kept()[["gap", "size", "port"]].rename(size="run_time", port="processors")
    vcapp.write_trace(jobs, tmp_path / "a.swf")
    back = vcapp.read_trace(tmp_path / "a.swf", missing="keep")
    np.testing.assert_array_equal(back["run_time"], jobs["run_time"][1:])
    with pytest.raises(InputError, match="missing values"):
        vcapp.write_trace(kept()[["gap", "size"]], tmp_path / "a.pcap")


def test_chunks_give_the_same(tmp_path, monkeypatch):
    import dask.dataframe as dd

    monkeypatch.setattr(lazy_trace, "HEAD_ROWS", 100)
    frame = log()
    frame.loc[200:299, ["size", "method"]] = None
    frame.loc[:199, "size"] = frame.loc[:199, "size"].fillna(3)
    wanted = vcapp.as_trace(frame, missing="keep")
    frame.to_parquet(tmp_path / "a.parquet", row_group_size=100)
    for found in (
        vcapp.as_trace(dd.from_pandas(frame, 4), missing="keep"),
        vcapp.read_trace(tmp_path / "a.parquet", missing="keep", chunks=100),
    ):
        assert found.attrs["missing"] == "keep"
        same(found.compute(), wanted)


def test_streams_keep_them_and_a_vcapp_drops_them():
    frame = log()[["time", "size", "port"]]
    streams = Streams.of(keyed_table(frame, "port").with_missing("keep"), "port", None, None, None)
    rows = frame[frame["port"] == 80]
    sizes = streams.variables(rows)[0]["size"]
    assert missing_mask(sizes).tolist() == rows["size"].isna().tolist()[1:]
    with pytest.warns(vcapp.errors.FitWarning, match="with a missing value"):
        assert len(vcapp.fit_many(frame, "port", lags=1, missing="keep")) == 3


def test_nothing_computes_with_nan():
    trace = kept()[["gap", "size"]]
    complete = trace.dropna("event")
    with pytest.warns(TraceWarning, match="Dropped"):
        xr.testing.assert_allclose(vcapp.correlation(trace, 2), vcapp.correlation(complete, 2))
    with pytest.warns(TraceWarning, match="Dropped"):
        assert vcapp.fit(trace, 1).diagnostics.events == complete.sizes["event"]


def test_a_missing_size_is_no_work():
    from vcapp.queueing.workload import Workload

    load = Workload(kept(), "size")
    sizes = log()["size"].fillna(0).to_numpy(float)[1:]
    (jobs,) = load.jobs(399, load.means, False, np.random.default_rng(0))
    np.testing.assert_allclose(jobs.work, sizes / sizes.mean())


def test_describe(tmp_path):
    facts, frame = describe(kept()), log().iloc[1:]
    size, port = frame["size"].astype(float), frame["port"]
    assert facts["variables"]["size"]["missing"] == pytest.approx(size.isna().mean())
    assert facts["variables"]["size"]["mean"] == pytest.approx(size.mean())
    assert facts["correlation"]["size"]["port"][2] == pytest.approx(size.corr(port.shift(-2)))
    json.dumps(describe(kept().assign(size=kept()["size"] * np.nan)), allow_nan=False)
    log().to_csv(path := tmp_path / "a.csv", index=False)
    shown = CliRunner().invoke(main, ["describe", str(path), "--missing", "keep"]).output
    assert f"{size.isna().mean():.1%}" in shown
    assert f"missing in {frame['method'].isna().mean():.1%}" in shown


def test_kinds_by_type():
    trace = kept()
    assert trace["hit"].attrs["kind"] == "boolean"
    assert trace["tier"].attrs == {
        "kind": "category",
        "categories": '["lo", "mid", "hi"]',
        "ordered": 1,
    }
    changed = trace.assign(port=trace["port"].copy(data=trace["port"].values / 7))
    assert "kind" not in vcapp.as_trace(changed)["port"].attrs


CODES = "status dst_port ZipCode exit_code HTTPStatus userId queue size_class port_number protocol"
AMOUNTS = "queue_length bytes_per_user cpu_user status_count num_class lines_of_code support users"


@pytest.mark.parametrize("name", [*CODES.split(), *AMOUNTS.split()])
def test_codes_by_name(name):
    attrs = vcapp.as_trace({name: [3, 1, 7, 3]})[name].attrs
    assert attrs == ({"kind": "code"} if name in CODES.split() else {})
    assert not vcapp.as_trace({name: [3.5, 1, 7, 3]})[name].attrs


def test_codes_by_content(tmp_path):
    rows = "200,200,02134,100,007,true\n404,404,10001,200,120,false\n200,304,94110,500,033,true\n"
    (tmp_path / "a.csv").write_text("result,bytes,place,x,count,ok\n" + rows * 10)
    trace = vcapp.read_trace(tmp_path / "a.csv")
    assert [name for name in trace if trace[name].attrs] == ["result", "place"]
    assert set(trace["ok"].values) == {"true", "false"}


def test_pooled_traces_share_their_categories():
    parts = as_traces([pd.DataFrame({"c": pd.Categorical(list(x))}) for x in ("aba", "cb")])
    assert [json.loads(part["c"].attrs["categories"]) for part in parts] == [list("abc")] * 2


def clocks():
    rng = np.random.default_rng(2)
    arrivals = np.cumsum(rng.exponential(size=3000))
    yield from ((np.floor(arrivals / tick) * tick, tick > 0.1) for tick in (8, 1, 0.25, 1 / 64))
    yield np.repeat(np.round(arrivals, 4), rng.integers(1, 9, 3000)), False  # batches
    yield np.cumsum(rng.geometric(0.4, 3000)), False  # slots
    readings = np.delete(np.arange(3000) * 300, [50, 700])
    yield np.sort([*readings, 900]), False
    yield np.repeat(readings, 3), False  # of three sensors


@pytest.mark.parametrize(("times", "spread"), list(clocks()))
def test_only_a_coarse_clock_is_spread(times, spread):
    trace = best_reading({"time": times})
    assert np.allclose(trace["gap"], np.diff(times)) != spread
    assert not spread or trace["gap"].values.all()
    xr.testing.assert_identical(best_reading(trace), trace)
