import copy
import pickle
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from vcapp import VARMA, VCAPP, HyperErlang, InputError
from vcapp.markov import MAP
from vcapp.simulators import Stream

BURSTS = MAP([[-9, 1], [0.2, -1]], [[7.5, 0.5], [0.1, 0.7]])


def take(stream, n):
    return list(islice(stream, n))


def test_a_stream_has_the_values_of_sample(model, rows):
    for each in model, BURSTS, VCAPP({"x": stats.norm()}, VARMA([[[0.5]]], None, [[1]])):
        assert take(Stream(each, rng=3), 9000) == rows(each.sample(9000, rng=3))


def test_values_are_pythons_own(model):
    types = {name: type(value) for name, value in next(Stream(model)).items()}
    assert types == {"time": float, "gap": float, "work": float, "size": int, "kind": str}


@given(
    st.sampled_from([0, 1, 4095, 4096, 4097, 8192]) | st.integers(0, 9000),
    st.sampled_from([copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]),
    st.integers(0, 3),
)
def test_a_copy_goes_on_from_the_same_place(model, taken, duplicate, which):
    source = [model, BURSTS, stats.expon(), model.sample(9500, rng=0)][which]
    stream = Stream(source, rng=1)
    take(stream, taken)
    twin = duplicate(duplicate(stream))
    assert twin.count == stream.count == taken
    assert take(twin, 4200) == take(stream, 4200)


def test_a_pickle_does_not_grow(model):
    stream = Stream(model, rng=1)
    size = len(pickle.dumps(stream))
    take(stream, 20_000)
    assert len(pickle.dumps(stream)) < size + 50


@pytest.mark.parametrize("gaps", [HyperErlang([0.5, 0.5], [1, 3], [1.0, 9.0]), stats.pareto(1.5)])
def test_a_distribution_gives_independent_gaps(gaps):
    events = take(Stream(gaps, rng=0), 20_000)
    values = [event["gap"] for event in events]
    assert len(set(values)) == len(values) and stats.kstest(values, gaps.cdf).pvalue > 1e-3
    assert [event["time"] for event in events] == np.cumsum(values).tolist()
    assert next(Stream(gaps, rng=1)) != events[0]


@pytest.mark.parametrize("n", [5, 4096, 5000])
def test_a_trace_ends(model, rows, n):
    stream = Stream(sample := model.sample(n, rng=0))
    assert list(stream) == rows(sample)
    assert list(stream) == [] and stream.count == n


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("model.json", "vcapp.load"),
        (VARMA(None, None, [[1]]), "not from a VARMA"),
        (stats.norm(), "times between events"),
    ],
)
def test_what_has_no_events_is_refused(source, complaint):
    with pytest.raises(InputError, match=complaint):
        Stream(source)
