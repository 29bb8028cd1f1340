import copy
import json
import pickle
from itertools import islice
from pathlib import Path

import dask
import dask.dataframe as dd
import jsonschema
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import vcapp
from vcapp.cli import main
from vcapp.process import fit_many
from vcapp.simulators import Stream

pytestmark = pytest.mark.filterwarnings("ignore::vcapp.FitWarning")

QUICK = {"lags": 2, "marginals": "empirical"}


@pytest.fixture(scope="module")
def frame(log):
    users = np.random.default_rng(0).choice(["ann", "bob", "<cy>"], len(log), p=[0.6, 0.3, 0.1])
    frame = log.assign(user=users.astype(object))
    frame.loc[[7, 90, 4000], "user"] = "rare"
    frame.loc[frame["user"] == "bob", "size"] = 64
    return frame


@pytest.fixture(scope="module")
def models(frame):
    with pytest.warns(vcapp.FitWarning, match="1 of 4 streams have no model, such as user 'rare'"):
        return fit_many(frame, "user", **QUICK)


def test_each_model_is_that_of_its_stream_alone(frame, models, assert_same_model):
    assert list(models) == ["<cy>", "ann", "bob"] and "rare" not in models
    for user, dropped in ("ann", []), ("bob", ["size"]):
        rows = frame[frame["user"] == user].drop(columns=["user", *dropped])
        assert_same_model(models[user], vcapp.fit(rows, **QUICK))
    assert models.summary.loc["bob", "constant"] == "size=64"
    assert models.summary.loc["rare", "reason"] == "too few events: 2, and a fit needs 10"
    assert "<cy>" not in models._repr_html_() and "3 of 4" in repr(models)
    with pytest.raises(KeyError, match="too few"):
        models["rare"]


@pytest.mark.parametrize("lazy", [False, True])
def test_streams_that_take_turns_make_a_busier_sample(log, models, short_head, lazy):
    turns = log.assign(user=np.repeat([1, 2, 3], len(log) // 3))
    with pytest.warns(vcapp.FitWarning, match="at 3.0 times their rate in the log"):
        found = fit_many(dd.from_pandas(turns, npartitions=4) if lazy else turns, "user", **QUICK)
    assert "3.0 times" in found.notes[-1]
    assert not any("come and go" in note for note in models.notes)


@pytest.mark.parametrize("form", ["dask", "trace", "lazy trace", "index", "stacked"])
def test_other_forms_of_the_data(frame, models, assert_same_model, short_head, form):
    start = pd.DataFrame(frame.iloc[:1]).assign(user="first")
    trace = vcapp.as_trace(pd.concat([start, frame]))
    data = {
        "dask": dd.from_pandas(frame, npartitions=7),
        "trace": trace,
        "lazy trace": trace.chunk(1000),
        "index": frame.set_index(["user", "timestamp"]),
        "stacked": frame.sort_values("user", kind="stable"),
    }[form]
    found = fit_many(data, "user", **QUICK)
    assert found.failures == models.failures
    for user in models:
        assert_same_model(found[user], models[user])


@pytest.mark.parametrize("chunks", [None, 300])
def test_streams_that_have_their_gaps_keep_them(model, assert_same_model, chunks):
    sample = model.sample(800, 0, chunks, replications=2)
    wanted = vcapp.fit(sample.isel(replication=1).compute(), **QUICK)
    for data in sample, sample.drop_vars("time"):
        assert_same_model(fit_many(data, "replication", **QUICK)[1], wanted)


def test_a_bad_stream_costs_no_other(frame, models, assert_same_model):
    bad = frame.assign(size=frame["size"].astype(float))
    bad.loc[bad.index[bad["user"] == "ann"][5], "size"] = np.inf
    bad.loc[bad["user"] == "bob", "timestamp"] = bad["timestamp"][0]
    bad.loc[7, "user"] = None
    with pytest.warns(vcapp.errors.TraceWarning, match="1 row"):
        found = fit_many(bad, "user", **QUICK)
    assert "must be finite" in found.failures["ann"] and "one time" in found.failures["bob"]
    assert_same_model(found["<cy>"], models["<cy>"])


@pytest.mark.parametrize(
    "options",
    [{"by": "who"}, {"by": ["user"]}, {"lags": -1}, {"coupling": "x"}, {"states": {"y": 2}}],
)
def test_bad_arguments_are_refused_at_once(frame, options):
    with pytest.raises(vcapp.InputError):
        fit_many(frame, **{"by": "user"} | options)


def test_the_merged_sample(models):
    sample = models.sample(300_000, rng=1)
    assert list(sample.data_vars) == ["gap", "size", "kind", "user"]
    assert sample["gap"].min() >= 0
    np.testing.assert_allclose(sample["gap"].cumsum(), sample["time"])
    assert sample.head(event=999).identical(models.sample(999, rng=1))
    assert sample.head(event=999).identical(
        models.sample(rng=1, duration=sample["time"][998].item())
    )
    assert models.sample(0).sizes["event"] == 0
    for user, rows in sample.to_dataframe().groupby("user"):
        gaps, model = np.diff(rows["time"]), models[user]
        error = 2 * model.marginals["gap"].std() / np.sqrt(len(gaps))  # 2 for the correlation
        assert abs(gaps.mean() - model.marginals["gap"].mean()) < 4 * error
        assert (rows["size"].nunique() == 1) == (user == "bob")
        exact = model.correlation(1).sel(lag=1, source="gap", target="gap")
        assert abs(np.corrcoef(gaps[1:], gaps[:-1])[0, 1] - exact) < 8 / np.sqrt(len(gaps))


def test_regular_streams_stay_regular():
    values = np.random.default_rng(0).random(200)
    frame = pd.DataFrame({"time": np.arange(200) // 2 * 5, "host": [1, 2] * 100, "load": values})
    sample = fit_many(frame, "host", **QUICK).sample(6, rng=0)
    assert sample["time"].values.tolist() == [5, 5, 10, 10, 15, 15]


def test_saving_and_loading(models, tmp_path):
    vcapp.save(models, path := tmp_path / "models.json")
    schema = json.loads((Path(__file__).parents[2] / "io" / "model.schema.json").read_text())
    jsonschema.validate(document := json.loads(path.read_text()), schema)
    for again in vcapp.load(path), pickle.loads(pickle.dumps(models)):
        pd.testing.assert_frame_equal(again.summary, models.summary)
        assert again.sample(500, rng=1).identical(models.sample(500, rng=1))
    del document["streams"][2]["constants"]
    path.write_text(json.dumps(document))
    with pytest.raises(vcapp.InputError, match="stream 'bob' has"):
        vcapp.load(path)


def test_the_nasa_log_by_user(traces, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = traces / "nasa-ipsc.swf.gz"
    options = "--by user --lags 1 --marginal empirical --min-events 100 --workers 1 -o users.json"
    for command in (
        ["fit", str(path), *options.split()],
        ["sample", "users.json", "-n99", "-oa.csv"],
    ):
        result = CliRunner().invoke(main, command)
        assert result.exit_code == 0, result.output
    jobs = pd.read_csv(path, sep=r"\s+", comment=";", header=None)[11].value_counts()
    summary = vcapp.load("users.json").summary
    assert summary["events"].to_dict() == (jobs - 1).to_dict()
    assert set(summary.index[summary["reason"].str.startswith("too few")]) == set(
        jobs.index[jobs <= 100]
    )
    assert summary["fitted"].sum() == (jobs > 100).sum()
    assert list(pd.read_csv("a.csv")) == ["time", "gap", "run_time", "processors", "user"]


def test_tasks_give_the_same(frame, models):
    with dask.config.set(scheduler="threads"):
        pd.testing.assert_frame_equal(fit_many(frame, "user", **QUICK).summary, models.summary)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_command_in_chunks(frame, models, tmp_path, short_head, assert_same_model, suffix):
    # The keys of the first rows pass for numbers, which the later ones are not.
    names = {"ann": "7", "bob": "8", "<cy>": "<cy>", "rare": "9"}
    rows = frame[(frame["user"] != "<cy>") | (frame.index > 3000)]
    rows, path = rows.assign(user=rows["user"].map(names)), tmp_path / f"log.{suffix}"
    rows.to_csv(path, index=False) if suffix == "csv" else rows.to_parquet(path, row_group_size=500)
    options = f"--by user --lags 2 --marginal empirical --chunks 500 --workers 1 -o {path}.json"
    result = CliRunner().invoke(main, ["fit", str(path), *options.split()])
    assert result.exit_code == 0, result.output
    found = vcapp.load(f"{path}.json")
    assert list(found) == ["7", "8", "<cy>"] and list(found.failures) == ["9"]
    for user in "ann", "bob":
        assert_same_model(found[names[user]], models[user])


def test_a_time_in_two_columns(frame, models, assert_same_model):
    times = frame["timestamp"].dt
    split = frame.assign(date=times.strftime("%Y-%m-%d"), time=times.strftime("%H:%M:%S.%f"))
    assert_same_model(
        fit_many(split.drop(columns="timestamp"), "user", **QUICK)["ann"], models["ann"]
    )


def test_a_collection_too_large_for_a_file_keeps_its_models(models, tmp_path, monkeypatch):
    vcapp.save(models, path := tmp_path / "models.json")
    monkeypatch.setattr("vcapp.io.model_files.json_file.MOST_BYTES", path.stat().st_size - 1)
    with pytest.warns(vcapp.FitWarning, match="without their diagnostics"):
        vcapp.save(models, path)
    assert vcapp.load(path).sample(500, rng=1).identical(models.sample(500, rng=1))


def test_a_collection_drives_a_simulator(models):
    wanted = models.sample(9000, rng=1).to_dataframe().to_dict("records")
    stream = Stream(models, rng=1)
    assert list(islice(stream, 5000)) == wanted[:5000]
    for each in pickle.loads(pickle.dumps(stream)), copy.copy(stream), stream:
        assert list(islice(each, 4000)) == wanted[5000:]
