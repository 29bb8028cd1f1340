"""What fit_auto chooses, and that it is usable on traces of any shape."""

import threading

import dask
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import signal, stats

import vcapp
from vcapp.auto import selection
from vcapp.auto.independence import is_dependent
from vcapp.auto.scoring import Scorer
from vcapp.cli import main
from vcapp.measures import rank_correlations
from vcapp.models import FunctionSampler
from vcapp.trace import demo_trace


def chosen(model):
    (name,) = model.selection.index[model.selection["chosen"]]
    return name.partition(":")[0]


def independent(n, seed):
    rng = np.random.default_rng(seed)
    rare = np.where(rng.random(n) < 0.2, np.nan, rng.random(n) < 0.03)
    return [rng.pareto(1.5, n), rng.poisson(1, n) + 0.0, rare, rng.geometric(0.1, n) - 1.0]


def test_independent_data_gets_independent_draws():
    gap, count, _, code = independent(4000, 0)
    model = vcapp.fit_auto({"gap": gap, "count": count, "kind": np.char.add("k", code.astype(str))})
    assert chosen(model) == "independent"
    sample = model.sample(200_000, rng=1)
    found = rank_correlations([sample["gap"].values, sample["count"].values + 0.0], 30)
    assert np.abs(found[1:]).max() < 4.5 / np.sqrt(200_000)


@pytest.mark.parametrize("n", [50, 400, 5000])
def test_dependence_is_seldom_found_where_there_is_none(n):
    alarms = sum(is_dependent(independent(n, s), [False, False, False, True]) for s in range(100))
    assert alarms <= 2


def test_each_kind_of_weak_dependence_is_found():
    x, noise = np.random.default_rng(0).normal(size=(2, 10_000))
    slow = signal.lfilter([0.008], [1, -0.998], x)
    for columns in [x + 0.07 * np.roll(x, 20)], [x, noise + 0.1 * x**2], [noise + slow]:
        assert is_dependent(columns, [False] * len(columns))


def test_a_vcapp_wins_where_it_is_as_good():
    marginals = {"a": stats.gamma(2), "b": stats.norm()}
    truth = vcapp.VCAPP(marginals, vcapp.VARMA([[[0.6, 0.2], [0, 0.5]]], None, np.eye(2)))
    assert chosen(vcapp.fit_auto(truth.sample(8000, rng=0))) == "VCAPP"


def test_the_command_and_the_function_read_a_file_with_no_options(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    events = demo_trace(4000).to_pandas()
    clock, size = (events["time"] * 100).astype(int), events["size"].where(events["size"] > 64)
    pd.DataFrame({"time": clock, "size": size}).to_csv("log.csv", index=False)
    done = CliRunner().invoke(main, "fit log.csv --model auto -o m.json")
    assert done.exit_code == 0 and "* regimes" in done.output, done.output
    stored, model = vcapp.load("m.json"), vcapp.fit_auto(tmp_path / "log.csv")
    pd.testing.assert_frame_equal(stored.selection, model.selection)
    sample = stored.sample(40_000, rng=1)
    assert sample.equals(model.sample(40_000, rng=1)) and (sample["gap"] > 0).mean() > 0.99
    assert sample["size"].isnull().mean() == pytest.approx(size.isna().mean(), abs=0.01)


def test_the_model_does_not_depend_on_the_number_of_threads(tmp_path, monkeypatch):
    """With four, sizes are fitted ahead that do not come next."""
    fits, fit = [], selection.fit_digest

    def recorded(*arguments):
        fits.append(threading.current_thread())
        return fit(*arguments)

    monkeypatch.setattr(selection, "fit_digest", recorded)
    monkeypatch.setattr(selection, "_GOOD", 0)
    monkeypatch.setattr(selection, "_VALUES", 130_000)
    trace, files = demo_trace(500), []
    for workers in 1, 4:
        fits.clear()
        with dask.config.set(num_workers=workers):
            vcapp.save(model := vcapp.fit_auto(trace), tmp_path / "m.json")
        files.append((tmp_path / "m.json").read_text())
        assert (len(set(fits)) > 1) == (workers > 1) and len(model.selection) == 5
    assert files[0] == files[1]


def wide(n=600, k=30):
    noise = np.random.default_rng(0).normal(size=(n, k + 1))
    values = signal.lfilter([0.8], [1, -0.6], 0.8 * noise[:, :k] + 0.6 * noise[:, k:], axis=0)
    return pd.DataFrame(np.exp(values)).add_prefix("v")


SHAPES = {
    "10 events": lambda: demo_trace(10).to_pandas()[["gap", "size"]],
    "50 events": lambda: demo_trace(50).to_pandas()[["gap", "size"]],
    "one variable": lambda: demo_trace(3000).to_pandas()[["gap"]],
    "30 variables": wide,
    "256 labels": lambda: pd.DataFrame(
        {"page": [f"p{code}" for code in np.random.default_rng(0).integers(256, size=3000)]}
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_any_shape_gives_a_small_model_with_the_right_marginals(shape, tmp_path):
    frame = SHAPES[shape]()
    vcapp.save(vcapp.fit_auto(frame), tmp_path / "m.json")
    assert (tmp_path / "m.json").stat().st_size < 500_000
    sample = vcapp.load(tmp_path / "m.json").sample(100_000, rng=1).to_pandas()
    for name, values in frame.items():
        if name == "page":
            shares = [each.value_counts(normalize=True) for each in (values, sample[name])]
            assert (shares[0] - shares[1]).abs().max() < 0.002
        else:
            assert sample[name].mean() == pytest.approx(values.mean(), rel=0.04)
            assert stats.ks_2samp(values, sample[name]).statistic < 0.015 + 2 / len(frame)


def test_a_model_that_repeats_what_it_saw_is_caught():
    events = {f"x{n}": np.random.default_rng(n).normal(size=8192) for n in range(12)}
    held_out = np.arange(8192) // 64 % 8 == 3
    scorer, seen = Scorer(events, frozenset()), np.roll(held_out, 4096 + 64)

    class Parrot(vcapp.Model):
        variables = tuple(events)

        def sampler(self):
            block = {name: np.resize(values[seen], 4096) for name, values in events.items()}
            return FunctionSampler(lambda *_: (block, None))

    honest = vcapp.models.Independent(dict.fromkeys(events, stats.norm()))
    assert scorer.memorises(Parrot(), held_out) and not scorer.memorises(honest, held_out)
    assert scorer.errors(Parrot()).copied > 0.8 and scorer.errors(honest).copied == 0


def test_too_few_events_are_refused():
    with pytest.raises(vcapp.InputError, match="at least 10"):
        vcapp.fit_auto({"x": [1.0, 5.0, 2.0]})
