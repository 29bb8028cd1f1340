"""Wide tables, long bases, damaged caches and control characters."""

import io
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from click.testing import CliRunner

import vcapp
from vcapp.cli import main
from vcapp.trace import demo_trace, describe
from vcapp.trace.statistics import lagged_sums
from vcapp.varma import VARMA, state_space

NAME = "a\x1b]0;title\x07b"


@pytest.mark.parametrize("lags", [[0, 1, 7, 90], list(range(120))])
def test_many_variables_have_the_same_sums(monkeypatch, lags):
    columns = list(np.random.default_rng(0).random((15, 700)))
    usual = lagged_sums.chunk(columns, np.array(lags))
    monkeypatch.setattr(lagged_sums, "_MOST_SPECTRA", 30_000)
    for mine, theirs in zip(lagged_sums.chunk(columns, np.array(lags)), usual, strict=True):
        assert np.allclose(mine, theirs)


def test_a_wide_table_is_described_in_little_memory():
    trace = vcapp.as_trace(np.random.default_rng(0).random((320, 310)))
    tracemalloc.start()
    facts = describe(trace)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    own = vcapp.correlation(trace[["x305"]], 1).values[1, 0, 0]
    assert peak < 2e7 and facts["correlation"]["x305"]["x305"][1] == pytest.approx(own)


def test_too_many_correlations_are_refused():
    with pytest.raises(vcapp.InputError, match="fewer columns or lags"):
        vcapp.correlation(np.random.default_rng(0).random((4000, 100)), 3500)


def test_a_long_autoregression_has_the_covariances_of_its_lyapunov_equation(monkeypatch):
    ar = np.random.default_rng(0).normal(0, 0.01, (140, 2, 2))
    ar[0] += [[0.5, 0.2], [-0.1, 0.3]]
    cov, lags = [[1, 0.4], [0.4, 2]], [1, 2, 139, 500, 10**6]
    quick = VARMA(ar, None, cov)
    sample = quick.sample(50, 1)
    assert quick.state_space.all_covariances is not None and "poles" not in vars(quick.state_space)
    monkeypatch.setattr(state_space, "LONG_STATE", 10**6)
    plain = VARMA(ar, None, cov)
    assert np.allclose(quick.covariance(lags), plain.covariance(lags), atol=1e-10)
    assert np.allclose(sample, plain.sample(50, 1))


@pytest.mark.parametrize(
    ("ar", "ma", "cov", "message"),
    [
        ([1.01 / 300] * 300, None, 1, "unstable"),
        (None, [0.001] * 1100, 1, "pure autoregression"),
        ([0.7], None, 1e308, "variance of the base"),
        ([0.7], [1e308], 1, "coefficient"),
    ],
)
def test_a_base_beyond_the_limits_is_refused(ar, ma, cov, message):
    with pytest.raises(vcapp.InputError, match=message):
        VARMA(ar, ma, cov)


def test_a_truncated_cache_is_compiled_again(tmp_path):
    (script := tmp_path / "job.py").write_text(
        "from pathlib import Path\n"
        "from vcapp._compiled.jit import kernel\n"
        "def double(x):\n    return 2 * x\n"
        "assert kernel(double)(2) == 4\n"
        "for suffix in 'nbc', 'nbi':\n"
        "    (file,) = Path(kernel(double).stats.cache_path).glob(f'job.double*.{suffix}')\n"
        "    file.write_bytes(file.read_bytes()[:40])\n"
        "    assert kernel(double)(2) == 4\n"
        "    assert (again := kernel(double))(2) == 4 and again.stats.cache_hits\n"
    )
    subprocess.run([sys.executable, script], check=True)


def test_control_characters_are_shown_escaped(tmp_path):
    data = {"gap": demo_trace(300)["gap"].values, NAME: np.resize(["x\x9b2J", "y", "y"], 300)}
    vcapp.write_trace(data, path := tmp_path / "log.csv")
    model = tmp_path / "model.json"
    for arguments in (["describe"], ["fit", "--lags", "1", "-o", str(model)]):
        shown = CliRunner().invoke(main, [*arguments, str(path)], color=True).output
        assert r"a\x1b]0;title\x07b" in shown and shown.replace("\n", "").isprintable()
    loaded = vcapp.load(model)
    assert NAME in loaded.variables and "\x1b" not in f"{loaded}{loaded.summary()}"


@pytest.mark.parametrize("terminal", [False, True])
def test_data_is_escaped_only_for_a_terminal(monkeypatch, terminal):
    stream = io.TextIOWrapper(io.BytesIO())
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stdout", stream)
    vcapp.write_trace({NAME: [1.5, 2.5]}, "-", "csv")
    assert (b"\x1b" in stream.buffer.getvalue()) != terminal


def test_describe_shows_the_first_and_last_time(tmp_path):
    (path := tmp_path / "log.csv").write_text(
        "time,size\n2024-03-31 01:00:00,5\n2024-03-31 01:30:00,7\n2024-03-31 05:00:00,2\n"
    )
    shown = CliRunner().invoke(main, ["describe", str(path), "--time-zone", "Europe/Berlin"]).output
    assert "From 2024-03-31 01:00:00+01:00 to 2024-03-31 05:00:00+02:00: 3 h, one event" in shown
