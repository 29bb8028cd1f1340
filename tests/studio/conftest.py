import numpy as np
import pandas as pd
import pytest

import vcapp
from vcapp.trace import demo_trace


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    """``fit_auto`` tries two sizes on short samples, as its choice is tested elsewhere."""
    monkeypatch.setattr("vcapp.auto.selection._VALUES", 0)
    monkeypatch.setattr("vcapp.auto.scoring._LAPS", 4)
    monkeypatch.setattr("vcapp.auto.scoring._REPEATS", 1)


@pytest.fixture(scope="session")
def trace_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("studio") / "packets.csv"
    vcapp.write_trace(demo_trace(6000), path)
    return path


@pytest.fixture(scope="session")
def hostile_trace():
    """Names that are markup, TeX and Python, and a column of labels that are too."""
    trace = demo_trace(3000)
    labels = np.array(["<img src=y>", "$$x$$", "plain"], dtype=object)
    return vcapp.as_trace(
        {
            "gap": trace.gap.values,
            "<img src=x>": trace["size"].values,
            "$$a$$ '\"\\); import os #": labels[np.random.default_rng(0).integers(3, size=3000)],
        }
    )


@pytest.fixture(scope="session")
def shop():
    """Five days of opening hours on a clock of minutes, with rules and missing values."""
    rng = np.random.default_rng(0)
    minutes = rng.integers(9 * 60, 17 * 60, (5, 300)) + 24 * 60 * np.arange(5)[:, None]
    price = rng.gamma(4, 8, minutes.size).round(2)
    paid = (price * rng.uniform(0.5, 1, minutes.size)).round(2)
    paid[rng.random(minutes.size) < 0.1] = np.nan
    times = pd.Timestamp("2025-03-03") + pd.to_timedelta(np.sort(minutes, None), "min")
    return pd.DataFrame({"time": times, "price": price, "paid": paid})


@pytest.fixture(scope="session")
def series():
    """Hourly readings with a daily season, a hole and an absent row."""
    hours = np.arange(400)
    load = 10 + 3 * np.sin(2 * np.pi * hours / 24) + np.random.default_rng(0).normal(size=400)
    load[50] = np.nan
    times = pd.date_range("2025-03-03", periods=400, freq="h")
    return pd.DataFrame({"time": times, "load": load}).drop(100)


@pytest.fixture
def built_by(tmp_path):
    """The model file of the model that a program builds."""

    def run(program, **names):
        exec(compile(program, "fit_model.py", "exec"), names)
        vcapp.save(names["model"], tmp_path / "built.json")
        return (tmp_path / "built.json").read_bytes()

    return run
