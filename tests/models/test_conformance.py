"""What holds for every kind of model. ``conftest.py`` lists the kinds."""

import copy
import json
import pickle
from itertools import islice
from pathlib import Path

import ciw
import dask
import jsonschema
import numpy as np
import pandas as pd
import pytest
import simpy
import xarray as xr
from click.testing import CliRunner
from matplotlib import pyplot

import vcapp
from vcapp.cli import main
from vcapp.io.model_files.codecs import CODECS
from vcapp.simulators import Stream, simpy_source
from vcapp.simulators.ciw import Arrivals

SCHEMA = json.loads((Path(__file__).parents[2] / "io" / "model.schema.json").read_text())
N = 10_000


@pytest.fixture(scope="session")
def sample(model):
    return model.sample(N, rng=1)


def assert_same(found, wanted):
    """But for the rounding of times that are summed chunk by chunk."""
    found = found.compute()
    xr.testing.assert_equal(found.drop_vars("time"), wanted.drop_vars("time"))
    assert dict(found.dtypes) == dict(wanted.dtypes)
    np.testing.assert_allclose(found["time"], wanted["time"], rtol=1e-12)


def mean_and_error(values, batches=32):
    means = np.reshape(values[: len(values) // batches * batches], (batches, -1)).mean(axis=1)
    return means.mean(), means.std(ddof=1) / np.sqrt(batches)


def test_every_kind_in_the_package_is_tested(all_models):
    stored = {codec.cls for codec in CODECS.values() if issubclass(codec.cls, vcapp.Model)}
    assert stored - {vcapp.Model} <= set(map(type, all_models))


def test_a_sample_is_a_trace(model, sample):
    assert list(sample.data_vars)[: len(model.variables)] == list(model.variables)
    assert sample.sizes == {"event": N} and (sample["gap"] >= 0).all()
    np.testing.assert_allclose(sample["time"], np.cumsum(sample["gap"].values), rtol=1e-9)


def test_the_seed_decides_the_events(model, sample):
    xr.testing.assert_identical(model.sample(N, rng=1), sample)
    assert not model.sample(N, rng=2).equals(sample)


@pytest.mark.parametrize("n", [0, 1, 4095, 4096, 4097])
def test_a_shorter_sample_is_a_prefix(model, sample, n):
    xr.testing.assert_identical(model.sample(n, rng=1), sample.isel(event=slice(n)))


@pytest.mark.parametrize("chunks", [999, 4096, "auto", (1, 0, 8191, 1808)])
def test_chunks_change_nothing(model, sample, chunks):
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("building computed something")):
        lazy = model.sample(N, rng=1, chunks=chunks)
    assert_same(lazy, sample)
    assert_same(pickle.loads(pickle.dumps(lazy)).isel(event=[-1]), sample.isel(event=[-1]))


@pytest.mark.parametrize("size", [1, 5000])
def test_batches_change_nothing(model, sample, size):
    xr.testing.assert_identical(xr.concat(list(model.batches(N, 1, size)), "event"), sample)


@pytest.mark.parametrize("chunks", [None, 3000])
def test_a_duration_gives_the_prefix_that_ends_by_then(model, sample, chunks):
    duration = float(sample["time"][7000:7002].mean())
    wanted = sample.isel(event=sample["time"].values <= duration)
    assert_same(model.sample(rng=1, chunks=chunks, duration=duration), wanted)


def test_replications_are_independent_and_the_first_is_the_plain_sample(model, sample):
    several = model.sample(N, rng=1, replications=2)
    assert_same(several.isel(replication=0, drop=True), sample)
    assert (several["gap"][0] != several["gap"][1]).any()
    assert_same(model.sample(N, rng=1, chunks=6000, replications=2), several)


def test_it_saves_loads_and_pickles(model, sample, tmp_path):
    vcapp.save(model, tmp_path / "model.json")
    jsonschema.validate(json.loads((tmp_path / "model.json").read_text()), SCHEMA)
    for again in vcapp.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model)):
        assert type(again) is type(model)
        xr.testing.assert_identical(again.sample(N, rng=1), sample)


def test_it_is_immutable(model):
    with pytest.raises(AttributeError):
        model.anything = 1


def test_the_rate_is_that_of_a_sample_and_can_be_set(model):
    for each, rate in (model, model.rate), (model.with_rate(7.0), 7.0):
        mean, error = mean_and_error(each.sample(100_000, rng=3)["gap"].values)
        assert each.rate == pytest.approx(rate) and abs(mean - 1 / rate) < 4 * error


def test_a_variable_can_be_scaled(model, sample):
    found = model.scaled("gap", 2.5).sample(N, rng=1)
    np.testing.assert_allclose(found["time"], 2.5 * sample["time"], rtol=1e-6)
    for arguments in ("absent", 2), ("gap", 0):
        with pytest.raises(vcapp.InputError):
            model.scaled(*arguments)


def test_marginals_and_correlations_are_those_of_a_sample(model):
    gaps, marginal = model.sample(200_000, rng=4)["gap"].values, model.marginals["gap"]
    level = marginal.ppf(0.7)
    share, error = mean_and_error(gaps <= level)
    assert abs(share - marginal.cdf(level)) < 5 * error
    scores = (gaps - gaps.mean()) / gaps.std()
    lag1, error = mean_and_error(scores[1:] * scores[:-1])
    assert abs(lag1 - model.correlation(1).sel(lag=1, source="gap", target="gap")) < 5 * error
    assert abs(model.independent().correlation(2)[1:]).max() < 1e-9


def test_it_runs_in_a_queue_as_its_sample_does(model):
    queue = vcapp.Queue(0.6, 20)
    own = queue.run(model, 1, events=100_000)
    other = queue.run(model.sample(100_000, rng=5), 1, events=100_000)
    reach = sum((r.mean_in_system_high - r.mean_in_system_low).item() for r in (own, other))
    assert abs(own.mean_in_system - other.mean_in_system).item() < reach


def test_it_runs_in_a_report(model):
    comparison = vcapp.compare(model.sample(1500, rng=1), model, queue=False)
    assert list(comparison.models) == ["model", "independent"]
    assert comparison.matches, comparison


def test_it_runs_in_a_stream_that_can_be_copied(model, sample):
    stream = Stream(model, rng=1)
    events = list(islice(stream, 5000))
    rest = [
        list(islice(each, N - 5000))
        for each in (pickle.loads(pickle.dumps(stream)), copy.copy(stream), stream)
    ]
    assert rest[0] == rest[1] == rest[2]
    frame = pd.DataFrame(events + rest[0])
    assert all((frame[name].to_numpy() == sample[name].values).all() for name in sample.variables)


def test_it_runs_in_ciw_and_simpy(model, sample):
    wanted = sample["time"].values[:50]
    network = ciw.create_network(
        [Arrivals(model, 1)],
        number_of_servers=[1],
        service_distributions=[ciw.dists.Deterministic(0.0)],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(50)
    np.testing.assert_allclose([r.arrival_date for r in simulation.get_all_records()], wanted)
    env, times = simpy.Environment(), []
    simpy_source(env, model, lambda _: times.append(env.now), rng=1, events=50)
    env.run()
    np.testing.assert_allclose(times, wanted)


def test_it_runs_in_the_commands(model, sample, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vcapp.save(model, "m.json")
    for options in "-o out.csv", "-o out.parquet --chunks 3000":
        done = CliRunner().invoke(main, f"sample m.json -n {N} --seed 1 {options}")
        assert done.exit_code == 0, done.output
        np.testing.assert_array_equal(vcapp.read_trace(options.split()[1])["gap"], sample["gap"])
    lines = CliRunner().invoke(main, "replay m.json -n 3 --seed 1 --speed 1e9 -q").stdout
    assert [json.loads(line)["gap"] for line in lines.splitlines()] == [*sample["gap"].values[:3]]


def test_it_has_a_summary_and_a_plot(model):
    summary = model.summary()
    for shown in str(summary), summary._repr_html_():
        assert all(text in shown for text in (*model.variables, f"{model.rate:,.6g}"))
    assert (
        summary.tables["Marginal distributions"].loc["gap", "mean"] == model.marginals["gap"].mean()
    )
    figure = model.plot()
    figure.canvas.draw()
    assert len(figure.axes) >= 3 * len(model.variables)
    pyplot.close(figure)
