"""What the user is told about a trace, and where the warning points."""

import numpy as np
import pandas as pd
import pytest

import vcapp


@pytest.fixture
def catalogue():
    rng = np.random.default_rng(0)
    seconds = np.cumsum(rng.exponential(4000, 500)).round()
    return pd.DataFrame(
        {"time": pd.to_datetime(seconds, unit="s"), "gap": rng.uniform(0, 360, 500)}
    )


def test_a_gap_that_does_not_follow_the_times_is_doubted(catalogue):
    with pytest.warns(vcapp.TraceWarning, match="time='time'"):
        assert vcapp.as_trace(catalogue)["gap"].values.tolist() == catalogue["gap"].tolist()
    trace = vcapp.as_trace(catalogue, time="time")
    np.testing.assert_array_equal(trace["gap"], catalogue["time"].diff().dt.total_seconds()[1:])
    np.testing.assert_array_equal(trace["gap_"], catalogue["gap"][1:])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shift", [0, -1])
def test_a_true_gap_is_not_doubted(catalogue, shift):
    catalogue["gap"] = catalogue["time"].diff().dt.total_seconds().shift(shift).fillna(1)
    assert vcapp.as_trace(catalogue).sizes["event"] == 500


def test_a_converted_unit_is_announced_and_warnings_point_at_the_caller(tmp_path):
    rows = "".join(f"{7 * i % 61} ms,{i % 9}\n" for i in range(60))
    (tmp_path / "log.csv").write_text(f"latency,size\n12.5 ms,7\n3 ms,\n{rows}")
    with pytest.warns(vcapp.TraceWarning, match="Dropped") as caught:
        trace = vcapp.read_trace(tmp_path / "log.csv")
    assert "'12.5 ms' is 0.0125" in trace.attrs["notes"]
    assert caught[0].filename == __file__


def test_whole_numbers_beyond_64_bits_are_floats(tmp_path):
    (tmp_path / "log.jsonl").write_text('{"a": "3"}\n{"a": -9223372036854775809}\n')
    assert vcapp.read_trace(tmp_path / "log.jsonl")["a"].values.tolist() == [3, -(2.0**63)]


@pytest.mark.parametrize("records", [[{"a": 1}, []], [{"a": 1}, 2], [[1, 2], None]])
def test_records_of_mixed_forms_are_refused(records):
    with pytest.raises(vcapp.InputError, match="record 2"):
        vcapp.as_trace(records)
