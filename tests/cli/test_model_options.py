"""The options of `vcapp fit` that shape the model, and every real trace with none at all."""

import json

import pytest
from click.testing import CliRunner

import vcapp
from vcapp.cli import main
from vcapp.trace import demo_trace

pytestmark = pytest.mark.filterwarnings("default::vcapp.FitWarning")


def run(*words):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vcapp.write_trace(demo_trace(5000), "trace.csv")


def fitted(options, path="model.json"):
    run("fit", "trace.csv", "-o", path, *options.split())
    return vcapp.load(path)


def test_order_and_far_lags():
    assert fitted("--order 2,1 --lags 10").base.order == (2, 1)
    lags = fitted("--columns gap --lags 1,10,100").diagnostics.target["lag"]
    assert lags.values.tolist() == [0, 1, 10, 100]


def test_several_traces_are_pooled():
    vcapp.write_trace(demo_trace(3000, rng=1), "other.csv")
    assert fitted("other.csv --lags 2").diagnostics.events == 8000


def test_a_model_for_profido():
    options = "--columns gap --lags 3 --marginal expon"
    xml, plain = fitted(options, "model.xml"), fitted(options)
    assert xml.correlation().values == pytest.approx(plain.correlation().values)


def test_calibration_keeps_to_its_queue_and_its_limit():
    options = "--columns gap --lags 3 --calibrate --load 0.6 --waiting-room 5 --max-move 0.01"
    calibration = fitted(options).diagnostics.calibration
    assert calibration.queue == vcapp.Queue(0.6, 5)
    assert calibration.moved <= 0.01


def test_describe_shows_the_memory():
    assert "Hurst" in run("describe", "trace.csv")


@pytest.mark.parametrize(
    ("name", "events"),
    [
        ("bellcore-100k.TL", 100_000),
        ("bellcore-gaps.txt.gz", 999_999),
        ("azure-llm-conv.csv", 19_365),
        ("mooncake-conversation.jsonl.gz", 12_030),
        ("nasa-ipsc.swf.gz", 18_238),
        ("video-gop.csv", 3375),
        ("desktop.pcap", 4630),
    ],
)
def test_every_real_trace_needs_no_options(traces, name, events):
    assert json.loads(run("describe", traces / name, "--json"))["events"] == events
    run("fit", traces / name, "-o", "model.json")
    run("sample", "model.json", "-n", 1000, "-o", "sample.csv", "--seed", 0)
    sample = vcapp.read_trace("sample.csv")
    assert (tuple(sample), sample.sizes["event"]) == (vcapp.load("model.json").variables, 1000)
