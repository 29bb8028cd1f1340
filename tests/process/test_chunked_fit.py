import subprocess
import sys
import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback
from hypothesis import given
from hypothesis import strategies as st

import vcapp
from vcapp.errors import TraceWarning
from vcapp.process.fitting import trace_summary
from vcapp.process.solving import base_correlation
from vcapp.trace.chunked import lazy_trace
from vcapp.trace.parsing.interpret import table_to_trace

pytestmark = pytest.mark.filterwarnings("ignore::vcapp.FitWarning")

UNEVEN = (0, 3, 1, 0, 2, 40_000, 7, 0, 19_987, 0)


def cut(frame, *edges):
    ends = zip((0, *edges), (*edges, len(frame)), strict=True)
    return dd.from_delayed([dask.delayed(frame.iloc[a:b]) for a, b in ends], meta=frame.iloc[:0])


@given(
    sizes=st.lists(st.integers(0, 30), min_size=1, max_size=12),
    lags=st.sampled_from([0, 1, 25, [3, 39]]),
)
def test_correlations_do_not_depend_on_the_chunks(model, sizes, lags):
    sizes = (*sizes, 40)[::-1]
    trace = model.sample(sum(sizes), 1)
    trace["gap"] += 1e4
    found = vcapp.correlation(trace.chunk(event=sizes), lags)
    xr.testing.assert_allclose(found, vcapp.correlation(trace, lags), atol=1e-10)


def test_a_chunked_fit_is_the_fit_in_memory(model, assert_same_model):
    trace, passes = model.sample(60_000, 2), []
    with Callback(start=passes.append):
        found = vcapp.fit(trace.chunk(event=UNEVEN), lags=10)
    assert_same_model(found, vcapp.fit(trace, lags=10))
    assert len(passes) <= 3  # one of them only looks at the first rows of the text


def test_pooled_traces_with_missing_values(model, assert_same_model, monkeypatch):
    monkeypatch.setattr(trace_summary, "_STRETCH", 100)
    first, second = model.sample(60_000, 2), model.sample(3000, 3)
    first["gap"][[0, 5, 41_000]] = np.nan
    with pytest.warns(TraceWarning, match="Dropped 3"):
        found = vcapp.fit([first.chunk(event=UNEVEN), second], lags=3)
    with pytest.warns(TraceWarning):
        assert_same_model(found, vcapp.fit([first, second], lags=3))


def test_the_bellcore_trace(traces, assert_same_model):
    trace = vcapp.read_trace(traces / "bellcore-100k.TL")
    assert_same_model(vcapp.fit(trace.chunk(event=7777), 20), vcapp.fit(trace, 20))


@pytest.mark.parametrize(
    ("value", "message"), [(np.inf, "must be finite"), (-1.0, "negative"), (None, "constant")]
)
def test_bad_values_are_refused(model, value, message):
    trace = model.sample(500, 0)
    trace["gap"][slice(None) if value is None else 400] = value or 2.0
    with pytest.raises(vcapp.InputError, match=message):
        vcapp.fit(trace.chunk(event=99), 2)


@pytest.mark.usefixtures("short_head")
class TestDataFrames:
    EDGES = (0, 1, 400, 400, 401, 403, 3000)

    def test_gaps_run_across_partitions(self, log, assert_same_trace, assert_same_model):
        lazy = vcapp.as_trace(cut(log, *self.EDGES))
        assert lazy.chunksizes["event"] == (399, 1, 2, 2597, 3000)
        assert_same_trace(lazy, vcapp.as_trace(log))
        np.testing.assert_array_equal(lazy["gap"], vcapp.as_trace(log)["gap"])
        assert_same_model(vcapp.fit(cut(log, *self.EDGES), 5), vcapp.fit(log, 5))

    def test_a_librarys_warning_is_no_note_on_the_trace(self, log, monkeypatch):
        def convert(*args):
            warnings.warn("an old spelling", FutureWarning, stacklevel=1)
            return table_to_trace(*args)

        monkeypatch.setattr(lazy_trace, "table_to_trace", convert)
        with pytest.warns(FutureWarning) as caught:
            lazy = vcapp.as_trace(cut(log, *self.EDGES))
        assert [one.category for one in caught] == [FutureWarning]
        assert "spelling" not in lazy.attrs["notes"]

    def test_an_index_a_series_and_a_dataset(self, log, assert_same_trace):
        indexed = log.set_index("timestamp")
        dataset = xr.Dataset({name: ("row", column.to_numpy()) for name, column in log.items()})
        pairs = [(cut(indexed, 900), indexed), (cut(log, 900)["size"], log["size"])]
        for lazy, eager in [*pairs, (dataset.chunk(900), dataset)]:
            assert_same_trace(vcapp.as_trace(lazy), vcapp.as_trace(eager))

    @pytest.mark.filterwarnings("ignore::vcapp.errors.TraceWarning")
    @pytest.mark.parametrize("column", ["timestamp", "size", "kind"])
    @pytest.mark.parametrize("rows", [[0], [399], [400], [401, 402], [2999, 3000, 5999]])
    def test_missing_values_at_borders(self, log, assert_same_trace, column, rows):
        log = log.assign(**{column: log[column].mask(log.index.isin(rows))})
        lazy, eager = vcapp.as_trace(cut(log, *self.EDGES)), vcapp.as_trace(log)
        assert_same_trace(lazy, eager)
        assert lazy.attrs["rows_dropped"] == eager.attrs["rows_dropped"]

    @pytest.mark.parametrize("disorder", ["local", "swapped", "reversed"])
    def test_rows_out_of_order(self, log, assert_same_trace, disorder):
        order = {
            "local": np.argsort(log.index + np.random.default_rng(0).normal(0, 3, len(log))),
            "swapped": np.roll(log.index, 3000),
            "reversed": log.index[::-1],
        }[disorder]
        with pytest.warns(TraceWarning, match="Sorted"):
            lazy = vcapp.as_trace(cut(log.iloc[order], *self.EDGES))
        assert_same_trace(lazy, vcapp.as_trace(log))

    def test_shuffled_rows_are_refused(self, log, monkeypatch):
        monkeypatch.setattr(lazy_trace, "MOST_SORTED", 1000)
        with pytest.raises(vcapp.InputError, match="sort them first"):
            vcapp.as_trace(cut(log.sample(frac=1, random_state=0), 1000, 2000, 3000, 4000))

    def test_the_order_of_day_and_month_holds_in_all_partitions(self, assert_same_trace):
        hours = np.random.default_rng(0).integers(1, 4, 900).cumsum()
        dates = pd.Timestamp("2024-01-10") + pd.to_timedelta(hours, "h")
        frame = pd.DataFrame({"when": dates.strftime("%d/%m/%Y %H:%M")}).astype("string[pyarrow]")
        lazy = vcapp.as_trace(cut(frame, *range(350, 900, 40)))
        np.testing.assert_array_equal(lazy["gap"], np.diff(hours) * 3600)

    def test_a_clock_that_is_regular_only_at_first(self):
        frame = pd.DataFrame({"time": np.r_[0:500, 500:2000:3], "x": np.sin(np.arange(1000))})
        with pytest.warns(TraceWarning, match="even at first"):
            vcapp.as_trace(cut(frame, 400))


def test_many_marginals_and_inversions_run_as_tasks(monkeypatch, assert_same_model):
    data = np.random.default_rng(0).integers(0, 4, (3000, 8)).cumsum(axis=1)
    wanted, graphs = vcapp.fit(data, 3), []
    monkeypatch.setattr(base_correlation, "_INVERSIONS_IN_A_TASK", 128)
    with dask.config.set(scheduler="threads"), Callback(start=graphs.append):
        assert_same_model(vcapp.fit(data, 3), wanted)
    assert [len(graph) for graph in graphs][:2] == [8, 2]


def test_small_work_loads_no_collection_or_scheduler():
    """xarray may import the top of Dask by itself."""
    code = """
import sys, vcapp
model = vcapp.fit(vcapp.trace.demo_trace(500), 1)
model.sample(9), repr(model), repr(model.diagnostics)
heavy = "dask.array", "dask.dataframe", "distributed", "vcapp.trace.chunked.chunks"
assert not set(heavy) & set(sys.modules)
"""
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True)


def test_one_method_for_all_passes_over_text(log):
    model = vcapp.fit(log[:500], 1, marginals="moments")
    assert sorted(model.marginals["kind"].labels) == ["404", "get", "put"]


def test_the_longest_frame_of_a_pool_decides_what_the_columns_mean(log):
    log = log.assign(request=[f"r{number}" for number in log.index])
    traces = vcapp.trace.as_traces([log[200:210], log[:200]])
    assert [dict(trace.sizes) for trace in traces] == [{"event": 9}, {"event": 199}]
    assert list(traces[0]) == ["gap", "size", "kind"]
