import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from vcapp import InputError, as_trace
from vcapp.errors import TraceWarning
from vcapp.trace import demo_trace, provenance

pytestmark = pytest.mark.filterwarnings("error")

N = 500
RANDOM = np.random.default_rng(0)
STEPS = RANDOM.integers(0, 2000, N)
MILLIS = np.cumsum(STEPS)
GAPS = STEPS[1:] / 1000
SIZES = RANDOM.integers(40, 1500, N)
DATES = pd.Timestamp("2024-03-13 11:58") + pd.to_timedelta(MILLIS, unit="ms")


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("time", MILLIS / 1000),
        ("Zeit", MILLIS / 1000),
        ("arrival_ms", MILLIS),
        ("Time (µs)", MILLIS * 1000),
        ("a", 1.7e9 + MILLIS / 1000),
        ("a", 1_700_000_000_000 + MILLIS),
        ("a", (1_700_000_000_000 + MILLIS) * 10**6 + 1),
        ("a", DATES),
        ("a", DATES.as_unit("ms").tz_localize("Europe/Berlin")),
        ("a", DATES.to_pydatetime().tolist()),
        ("t", DATES - DATES[0]),
        ("a", DATES.strftime("%Y-%m-%dT%H:%M:%S.%fZ")),
        ("a", DATES.strftime("%Y-%m-%d %H:%M:%S,%f")),
        ("a", DATES.strftime("%d.%m.%Y %H:%M:%S.%f")),
        ("a", DATES.strftime("%m/%d/%y %I:%M:%S.%f %p")),
        ("a", DATES.strftime("[%d/%b/%Y:%H:%M:%S.%f +0100]")),
        ("a", (DATES + pd.Timedelta(hours=12)).strftime("%H:%M:%S.%f")),
    ],
)
def test_times_become_exact_gaps(name, times):
    trace = as_trace({name: times, "size": SIZES})
    assert list(trace) == ["gap", "size"]
    assert_array_equal(trace.gap, GAPS)
    assert_array_equal(trace["size"], SIZES[1:])
    assert_allclose(trace.time, np.cumsum(GAPS))
    assert trace.attrs["time_column"] == name
    assert as_trace(trace).identical(trace)


@given(st.lists(st.integers(0, 10**5), min_size=3, max_size=30), st.integers(0, 6), st.booleans())
def test_decimal_times_give_the_decimal_gaps(steps, places, epoch):
    ticks = np.cumsum(steps) + epoch * 1_700_000_000 * 10**places
    trace = as_trace({"time": ticks / 10**places}, columns="gap", time="time")
    assert_array_equal(trace.gap, np.array(steps[1:]) / 10**places)


def test_an_index_of_dates_is_the_time():
    assert_array_equal(as_trace(pd.Series(SIZES, DATES)).gap, GAPS)
    assert_array_equal(as_trace(pd.DataFrame({"time": SIZES}, DATES)).gap, GAPS)


def test_days_beside_times_of_day():
    table = {
        "date": ["2024-01-01", "2024-01-01", "2024-01-04"],
        "time": ["10:00:00", "10:00:02", "10:00:03"],
    }
    assert_array_equal(as_trace(table).gap, [2, 3 * 86400 + 1])


def test_a_clock_change_leaves_the_gaps_alone():
    times = ["2024-03-31T01:59:58+01:00", "2024-03-31T03:00:01+02:00", "2024-03-31T03:00:02+02:00"]
    assert_array_equal(as_trace({"a": times}).gap, [3, 1])


def test_ambiguous_dates_are_not_guessed_silently():
    with pytest.warns(TraceWarning, match="day first"):
        trace = as_trace({"a": ["01/02/2024 10:00", "02/02/2024 10:00", "04/02/2024 10:00"]})
    assert_array_equal(trace.gap, [86400, 2 * 86400])


def test_unnamed_columns_keep_their_position():
    assert list(as_trace(np.column_stack([MILLIS, SIZES]))) == ["gap", "x1"]
    assert list(as_trace(np.column_stack([np.arange(N), SIZES, MILLIS]))) == ["gap", "x1"]
    assert list(as_trace(pd.Series(SIZES))) == ["x0"]
    assert list(as_trace([1, 2, 3, 5, 8])) == ["x0"]


@pytest.mark.parametrize("name", ["time", "service_time", "t", "x0", "latency_ms"])
def test_durations_are_not_times(name):
    values = np.random.default_rng(1).exponential(size=N)
    assert_array_equal(as_trace({name: values})[name], values)


def test_a_random_walk_is_not_time():
    assert list(as_trace(np.cumsum(np.random.default_rng(1).normal(0.3, 1, N)))) == ["x0"]


@pytest.mark.parametrize(
    "data", [{"total_bytes": MILLIS}, {"x0": np.sort(np.random.default_rng(1).exponential(size=N))}]
)
def test_a_column_that_merely_rises_is_kept(data):
    with pytest.warns(TraceWarning, match="never decreases"):
        assert list(as_trace(data)) == list(data)


def test_the_time_can_be_named_or_denied():
    data = {"size": SIZES, "b": MILLIS}
    assert_array_equal(as_trace(data, time="B", time_unit="ms").gap, GAPS)
    denied = as_trace({"time": MILLIS}, time=False)
    assert list(denied) == ["time"]
    assert as_trace(denied).identical(denied)


@pytest.mark.parametrize(
    "times", [np.arange(N) * 0.1, np.round(np.arange(N) / 30, 3), pd.date_range("2024", periods=N)]
)
def test_regular_times_and_counters_are_coordinates(times):
    trace = as_trace({"id": np.arange(N), "time": times, "size": SIZES})
    assert list(trace) == ["size"]
    assert set(trace.coords) == {"id", "time"}
    assert_array_equal(trace["size"], SIZES)


def test_a_counter_with_holes_is_not_the_time():
    jobs = np.cumsum(np.where(SIZES > 1200, 3, 1))
    assert as_trace(np.column_stack([jobs, MILLIS, SIZES])).attrs["time_column"] == "x1"


def test_a_gap_is_kept_as_it_is():
    with pytest.warns(TraceWarning, match="does not follow the times"):
        trace = as_trace({"timestamp": MILLIS[::-1], "gap": STEPS / 1000, "size": SIZES})
    assert list(trace) == ["gap", "size"]
    assert_array_equal(trace.gap, STEPS / 1000)


@pytest.mark.parametrize("name", ["timestamp", "time"])
@pytest.mark.parametrize("order", [np.arange(N)[::-1], np.random.default_rng(1).permutation(N)])
def test_rows_are_sorted(name, order):
    times = MILLIS + np.arange(N)
    with pytest.warns(TraceWarning, match="Sorted"):
        trace = as_trace({name: times[order], "size": SIZES[order]})
    assert trace.equals(as_trace({name: times, "size": SIZES}))


def test_missing_values_leave_the_other_gaps_true():
    data = {"time": [0, 1, 3, 6, None, 15, 21], "size": pd.array([1, 2, None, 4, 5, 6, 7])}
    with pytest.warns(TraceWarning, match="Dropped"):
        trace = as_trace(data)
    assert_array_equal(trace.gap, [1, 3, 6])
    assert_array_equal(trace["size"], np.array([2, 4, 7]), strict=True)
    assert trace.attrs["rows_dropped"] == 3


def test_nan_in_a_finished_trace_is_noticed():
    trace = demo_trace(50)
    trace.gap.values[3] = np.nan
    with pytest.warns(TraceWarning, match="row 3"):
        assert as_trace(trace).sizes["event"] == 49


def test_masked_values_are_missing():
    with pytest.warns(TraceWarning, match="row 1"):
        assert_array_equal(as_trace(np.ma.masked_equal([3, -1, 2], -1)).x0, [3, 2])


def test_types():
    trace = as_trace(
        {
            "a": np.float32([1.5, -2, 1]),
            "b": np.uint8([1, 200, 3]),
            "c": [True, False, True],
            "d": pd.Categorical(["200", "404", "200"]),
            "e": np.array([b"x", b"y", b"x"]),
            "f": pd.to_timedelta([3, 1, 2], unit="ms"),
            "g": ["1.5", " 2", "0.1"],
            "h": pd.array(["u", "v", "u"], dtype="string[pyarrow]"),
        }
    )
    assert "".join(array.dtype.kind for array in trace.values()) == "fiiOOffO"
    assert {array.dtype.itemsize for array in trace.values()} == {8}
    assert_array_equal(trace.f, [0.003, 0.001, 0.002])
    assert as_trace(trace).identical(trace)


def test_what_cannot_be_modelled_is_left_out_with_a_reason():
    data = {
        "size": SIZES,
        "request_id": np.random.default_rng(1).permutation(N),
        "text": [f"message {i}" for i in range(N)],
        "list": [[1]] * N,
        "empty": [None] * N,
    }
    trace = as_trace(data)
    assert list(trace) == ["size"]
    reasons = ["identifier", "free text", "lists", "empty"]
    assert all(reason in note for reason, note in zip(reasons, provenance(trace), strict=True))
    assert list(as_trace(data, ["request_id", "SIZE"])) == ["request_id", "size"]


def test_clean_data_is_not_copied():
    trace = demo_trace(1000)
    assert as_trace(trace).identical(trace)
    assert np.shares_memory(as_trace(trace).gap.values, trace.gap.values)
    assert np.shares_memory(as_trace({"size": SIZES})["size"].values, SIZES)


def test_xarray_objects():
    assert_array_equal(as_trace(xr.Dataset({"size": ("t", SIZES)}, {"t": DATES})).gap, GAPS)
    assert_array_equal(as_trace(xr.Dataset({"time": ("event", MILLIS / 1000)})).gap, GAPS)
    assert list(as_trace(demo_trace(50).gap)) == ["gap"]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([], {}, "empty"),
        (pd.DataFrame(), {}, "empty"),
        ({"a": [1, np.inf]}, {}, "row 1: column 'a' is inf"),
        ({"time": [1, 2, np.inf]}, {}, "row 2: the time 'time' is infinite"),
        ({"a": [np.nan, np.nan]}, {}, "no column can be a variable.*'a'"),
        ({"a": [1.5, "oops", 2.5]}, {}, "row 1: 'oops' in column 'a'"),
        ({"gap": [1, -2]}, {}, "row 1: the gap -2 is negative"),
        ({"a": [1, 2], "b": [1]}, {}, "'a' has 2, 'b' has 1"),
        ({"a": 1}, {}, "one value an event"),
        ({"a": [1j, 2]}, {}, "complex"),
        (np.ones((2, 1000)), {}, r"\(events, variables\)"),
        ("trace.csv", {}, "read_trace"),
        ({"a": [2, 1]}, {"columns": ["b"]}, "no column 'b': choose from 'a'"),
        ({"a": [2, 1]}, {"columns": ["gap"]}, "no time column"),
        ({"a": [2]}, {"time": "a"}, "needs two"),
        ({"a": ["x", "y"]}, {"time": "a"}, "row 0: 'x' in column 'a' is not a time"),
        ({"a": [2, 1]}, {"time_unit": "weeks"}, "time_unit must be"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(InputError, match=message):
        as_trace(data, **options)
