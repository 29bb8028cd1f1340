"""Later times, optional columns, repeated names, cut lines and tabs."""

import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import vcapp
from vcapp import InputError, TraceWarning, as_trace, read_trace
from vcapp.cli import main
from vcapp.trace.chunked import lazy_trace

RNG = np.random.default_rng(0)
START = np.cumsum(RNG.integers(1, 900, 2000))
LENGTH = RNG.integers(1, 5000, 2000)
SIZE = RNG.integers(1, 50, 2000)


def dates(seconds):
    return pd.Timestamp("2024-05-06") + pd.to_timedelta(seconds, "s")


def test_a_later_number_becomes_a_duration():
    trace = as_trace({"creation_time": START, "deletion_time": START + LENGTH})
    assert list(trace) == ["gap", "until_deletion_time"]
    assert np.array_equal(trace["until_deletion_time"], LENGTH[1:])
    named = as_trace({"creation_time": START, "deletion_time": START + LENGTH}, ["deletion_time"])
    assert np.array_equal(named["deletion_time"], (START + LENGTH)[1:])


@pytest.mark.parametrize("name", ["response_time", "run_time", "end_offset", "time_to_finish"])
def test_a_large_amount_is_no_later_time(name):
    assert list(as_trace({"timestamp": START, name: 10**7 + LENGTH})) == ["gap", name]


@pytest.mark.parametrize(
    "columns",
    [
        {"start": dates(START), "end": dates(START + LENGTH)},
        {"start": dates(START), "end": dates(START + LENGTH).strftime("%d %b %Y %H:%M:%S")},
        {"start_time": 1_700_000_000 + START, "end_ms": 1000 * (1_700_000_000 + START + LENGTH)},
        {
            "start_date": dates(START).strftime("%Y-%m-%d"),
            "end_date": dates(START + LENGTH).strftime("%Y-%m-%d"),
            "start_time": dates(START).strftime("%H:%M:%S"),
            "end_time": dates(START + LENGTH).strftime("%H:%M:%S"),
        },
        {
            "date": dates(START).strftime("%Y-%m-%d"),
            "start": dates(START).strftime("%H:%M:%S"),
            "end": dates(START + LENGTH).strftime("%H:%M:%S"),
        },
    ],
)
def test_later_dates_become_durations_on_request(tmp_path, monkeypatch, columns):
    path, name = tmp_path / "jobs.csv", f"until_{[*columns][-1]}"
    pd.DataFrame(columns | {"size": SIZE}).to_csv(path, index=False)
    plain = read_trace(path)
    assert list(plain) == ["gap", "size"] and "durations=True" in plain.attrs["notes"]
    trace = read_trace(path, durations=True)
    assert list(trace) == ["gap", name, "size"]
    assert np.array_equal(trace[name], LENGTH[1:])
    assert read_trace(path, ["gap", name]).equals(trace[["gap", name]])
    monkeypatch.setattr(lazy_trace, "HEAD_ROWS", 1000)
    assert read_trace(path, durations=True, chunks=500).compute().equals(trace)


def test_an_end_of_0_is_missing():
    end = np.where(np.arange(2000) % 10 == 5, 0, START + LENGTH)
    trace = as_trace({"start_time": START, "end_time": end}, missing="keep")
    assert np.array_equal(np.isnan(trace["until_end_time"]), end[1:] == 0)


def test_a_later_time_is_found_below_rows_that_have_none():
    blank = np.full(3000, np.nan)
    data = {"creation_time": np.r_[blank, START], "deletion_time": np.r_[blank, START + LENGTH]}
    with pytest.warns(TraceWarning, match="no time"):
        trace = as_trace(data, time="creation_time", missing="keep")
    assert np.array_equal(trace["until_deletion_time"], LENGTH[1:])


def test_streams_have_durations():
    frame = pd.DataFrame({"submit_time": START, "end_time": START + LENGTH, "user": SIZE % 2})
    with warnings.catch_warnings(action="ignore"):
        models = vcapp.fit_many(frame, by="user", lags=1, marginals="empirical")
    assert models[0].marginals["until_end_time"].mean() == pytest.approx(LENGTH.mean(), rel=0.1)


@pytest.mark.parametrize("chunks", ["none", "1000"])
def test_the_command_gives_streams_their_durations(tmp_path, monkeypatch, chunks):
    monkeypatch.setattr(lazy_trace, "HEAD_ROWS", 500)
    frame = pd.DataFrame({"start": dates(START), "end": dates(START + LENGTH), "user": SIZE % 2})
    frame.to_csv(path := tmp_path / "jobs.csv", index=False)
    options = ["--by", "user", "--durations", "--lags", "1", "--chunks", chunks, "--workers", "1"]
    options += ["-o", str(tmp_path / "m.json")]
    assert CliRunner().invoke(main, ["fit", str(path), *options]).exit_code == 0
    assert "until_end" in vcapp.load(tmp_path / "m.json")[0].variables


def rides(share):
    guest = np.arange(2000) % 100 < 100 * share
    kind = np.where(guest, "guest", np.where(SIZE % 2, "member", "staff"))
    return {"time": START, "kind": kind, "born": np.where(guest, np.nan, 1950 + SIZE)}


def test_an_optional_column_goes_rather_than_a_large_class():
    with pytest.warns(TraceWarning, match="Left out 'born'.*'kind' is 'guest'.*missing='keep'"):
        trace = as_trace(rides(0.25))
    assert (list(trace), trace.sizes["event"]) == (["gap", "kind"], 1999)
    assert list(as_trace(rides(0.25), missing="keep")) == ["gap", "kind", "born"]


@pytest.mark.parametrize(("share", "columns"), [(0.02, None), (0.25, ["gap", "kind", "born"])])
def test_a_class_that_is_dropped_is_named(share, columns):
    with pytest.warns(TraceWarning) as said:
        assert "born" in as_trace(rides(share), columns)
    assert "'guest', so those rows are dropped; missing='keep'" in str(said[0].message)


@pytest.mark.parametrize(("every", "kept"), [(8, "idle"), (200, "bytes")])
def test_dropping_rows_leaves_no_constant_variable(every, kept):
    odd = np.arange(2000) % every == 3
    data = {"time": START, "bytes": np.where(odd, np.nan, SIZE), "idle": odd * LENGTH}
    with pytest.warns(TraceWarning):
        assert list(as_trace(data)) == ["gap", kept]


def test_repeated_names_are_numbered(tmp_path):
    (path := tmp_path / "log.csv").write_text("a,a,a_2,a\n1,2,3,4\n5,6,7,9\n")
    trace = read_trace(path)
    assert {n: int(trace[n][0]) for n in trace} == {"a": 1, "a_3": 2, "a_2": 3, "a_4": 4}


@pytest.mark.parametrize("chunks", [None, 500])
@pytest.mark.parametrize("last", ["7", "7\t", "7\t1", "7\t1700900000.2", '7\t"17'])
def test_a_cut_last_line_is_dropped(tmp_path, monkeypatch, last, chunks):
    monkeypatch.setattr(lazy_trace, "HEAD_ROWS", 1000)
    rows = [
        f"{size}\t{1_700_000_000 + time}.123456" for size, time in zip(SIZE, START, strict=True)
    ]
    (path := tmp_path / "log.tsv").write_text("\n".join([*rows, last]))
    with pytest.warns(TraceWarning, match="cut short|time"):
        assert np.array_equal(read_trace(path, chunks=chunks)["gap"], np.diff(START))
    path.write_text("\n".join(rows))
    assert read_trace(path, chunks=chunks).sizes["event"] == 1999


def test_a_total_is_no_event(tmp_path):
    rows = "".join(f"job{time},{time}\n" for time in START[:30])
    (path := tmp_path / "log.csv").write_text(f"name,submit_time\n{rows}Total,{START[:30].sum()}\n")
    with pytest.warns(TraceWarning, match="is a total"):
        assert np.array_equal(read_trace(path)["gap"], np.diff(START[:30]))


def test_a_cut_line_of_json_is_dropped_only_at_the_end(tmp_path):
    (path := tmp_path / "log.jsonl").write_text('{"a": 1}\n{"a": 2}\n{"a":')
    with pytest.warns(TraceWarning, match="cut short"):
        assert read_trace(path).sizes["event"] == 2
    path.write_text('{"a": 1}\n{"a":\n{"a": 2}')
    with pytest.raises(InputError, match="line 2"):
        read_trace(path)


@pytest.mark.parametrize("header", ["", "logged at\tsize in bytes\n"])
def test_tabs_split_fields_that_hold_spaces(tmp_path, header):
    times = dates(100 * START[:12]).strftime("%b %d, %Y %H:%M:%S")
    (path := tmp_path / "log.txt").write_text(
        header + "".join(f"{time}\t{size}\n" for time, size in zip(times, SIZE, strict=False))
    )
    trace = read_trace(path)
    assert len(trace) == 2 and np.array_equal(trace["gap"], 100 * np.diff(START[:12]))


def test_a_temperature_is_no_time_and_a_gas_no_identifier():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"T": rng.uniform(0, 30, 300), "S4(NO2)": rng.permutation(900)[:300]})
    assert list(vcapp.as_trace(frame)) == ["T", "S4(NO2)"]
    assert "gap" in vcapp.as_trace(frame.sort_values("T"))


def test_a_pause_that_is_nearly_all_of_the_time_is_noted():
    times = np.random.default_rng(0).exponential(1, 400).cumsum()
    joined = vcapp.as_trace({"time": times + 1e6 * (np.arange(400) >= 100)})
    assert any("before event 100," in note for note in vcapp.trace.provenance(joined))
    assert not any("pause" in n for n in vcapp.trace.provenance(vcapp.as_trace({"time": times})))
