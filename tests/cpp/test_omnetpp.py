"""The module in real OMNeT++ 6. No registry has it, so these run only where it is on the path."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vcapp
from vcapp.simulators import export
from vcapp.trace import demo_trace

pytestmark = pytest.mark.skipif(
    not shutil.which("opp_makemake"), reason="OMNeT++ is not on the path"
)

RUNS, PACKETS = 10, 20_000


@pytest.fixture(scope="module")
def folder(execute, tmp_path_factory):
    """The example, built as the guide says."""
    include = vcapp.get_include()
    built = tmp_path_factory.mktemp("omnetpp") / "example"
    shutil.copytree(vcapp.get_include("omnetpp"), built)
    execute("opp_makemake", "-f", "-u", "Cmdenv", "-o", "example", f"-I{include}", cwd=built)
    execute("make", "MODE=release", cwd=built)
    return built


@pytest.fixture
def simulate(folder, execute, tmp_path):
    """Run the example with more lines of its ini file, and give the output and the scalars."""

    def run(model, *lines, status=0):
        if model is not None:
            export(model, tmp_path / "model.vcapp")
        settings = "\n".join(["[Config Test]", *lines, f"include {folder / 'omnetpp.ini'}", ""])
        (tmp_path / "test.ini").write_text(settings)
        shutil.rmtree(tmp_path / "results", ignore_errors=True)
        program = [folder / "example", "-u", "Cmdenv", "-n", folder, "-f", "test.ini", "-c", "Test"]
        output = execute(*program, cwd=tmp_path, status=status).decode()
        texts = [path.read_text() for path in sorted(tmp_path.glob("results/*.sca"))]
        rows = [dict(re.findall(r"^scalar \S+ (\S+) (\S+)", text, re.M)) for text in texts]
        return output, pd.DataFrame(rows).astype(float)

    return run


def in_system(simulate, model, *lines):
    """The mean number in system over independent runs, and its standard error."""
    _, scalars = simulate(model, f"repeat = {RUNS}", f"*.source.maxPackets = {PACKETS}", *lines)
    assert scalars["packetSent:count"].tolist() == [PACKETS] * RUNS
    return scalars["inSystem:timeavg"].mean(), scalars["inSystem:timeavg"].sem()


def packets(simulate, model, *lines):
    """The packets that the queue logs."""
    output, _ = simulate(model, "cmdenv-express-mode = false", "*.source.maxPackets = 300", *lines)
    rows = []
    for time, size, rest in re.findall(r"packet at (\S+) of (\d+) bytes\n((?:.* = .*\n)*)", output):
        attached = dict(re.findall(r"(\w+) = (.*)", rest))
        rows.append({"time": float(time), "bytes": int(size), **attached})
    return pd.DataFrame(rows)


@pytest.fixture(scope="module")
def trace():
    return demo_trace(5000)


def test_an_mm1_queue_agrees_with_the_formula(simulate):
    service = "*.queue.serviceTime = exponential(0.3s)", "*.queue.waitingRoom = -1"
    mean, error = in_system(simulate, vcapp.MAP.poisson(2.0), *service)
    assert abs(mean - 0.6 / (1 - 0.6)) < 4 * error < 0.15 * mean


@pytest.mark.parametrize("kind", ["vcapp", "map", "regimes"])
def test_a_queue_agrees_with_the_one_in_python(simulate, trace, kind):
    if kind == "map":
        model = vcapp.MAP([[-10, 0], [0, -1]], [[9, 1], [0.1, 0.9]])
        service, line = None, f"*.queue.serviceTime = exponential({0.5 / model.rate}s)"
    else:
        model = vcapp.fit(trace, lags=2) if kind == "vcapp" else vcapp.fit_regimes(trace)
        bits = 8 * model.marginals["size"].mean() * model.rate
        service, line = "size", f"*.queue.datarate = {bits / 0.5}bps"
    wanted = vcapp.Queue(0.5, 50, service).run(model, rng=1).squeeze()
    own_error = float(wanted.mean_in_system_high - wanted.mean_in_system) / 2
    mean, error = in_system(simulate, model, line)
    assert abs(mean - wanted.mean_in_system) < 4 * np.hypot(error, own_error) < 0.15 * mean


def test_the_variables_are_attached_unless_they_are_missing(simulate, trace):
    frame = trace.to_pandas()[["gap", "size"]][:1000]
    frame["kind"] = np.where(frame["size"] > 64, "data", "ack")
    frame["size"] = frame["size"].where(frame["size"] > 64)
    found = packets(
        simulate, vcapp.fit_regimes(frame, missing="keep"), "*.source.packetLength = 9B"
    )
    assert len(found) == 300 and set(found["kind"]) == {'"data"', '"ack"'}
    assert found["size"].isna().equals(found["kind"] == '"ack"')
    assert found["bytes"].tolist() == found["size"].astype(float).fillna(9).tolist()


def test_the_transform_changes_each_gap_and_the_seed_decides_them(simulate):
    model = vcapp.models.Independent({"gap": stats.expon()})
    plain, changed, other = (
        np.diff(packets(simulate, model, line)["time"], prepend=0)
        for line in (
            "",
            '*.source.transform = "pow($ARRIVAL, 2) + fabs(-$ARRIVAL)"',
            "seed-set = 5",
        )
    )
    np.testing.assert_allclose(changed, plain**2 + plain, atol=1e-9)
    assert abs(np.corrcoef(plain, other)[0, 1]) < 4 / np.sqrt(300)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('*.source.model = "absent"', "absent: the file cannot be opened"),
        ('*.source.model = "test.ini"', "test.ini: "),
        ('*.source.sizeVariable = "bytes"', "no variable"),
        ('*.source.transform = "2 *"', "is no expression"),
        ('*.source.transform = "-$ARRIVAL"', "which is no time"),
        ('*.source.transform = "gap"', "knows only $ARRIVAL"),
        ('*.source.transform = "1e9 + $ARRIVAL"', "simtime-resolution"),
    ],
)
def test_a_bad_setting_ends_the_run_with_its_cause(simulate, line, message):
    assert message in simulate(vcapp.MAP.poisson(1.0), line, status=1)[0]
