import json
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import vcapp
from vcapp.cli import main
from vcapp.trace import demo_trace

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and pipes")


def run(line, **options):
    return CliRunner().invoke(main, line, prog_name="vcapp", catch_exceptions=False, **options)


def start(line):
    command = [sys.executable, "-m", "vcapp", *line.split()]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)


@pytest.fixture(scope="module")
def model():
    return vcapp.fit(demo_trace(5000), lags=2)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, model):
    monkeypatch.chdir(tmp_path)
    vcapp.write_trace(demo_trace(5000), "trace.csv")
    vcapp.save(model, "model.json")
    return tmp_path


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from vcapp.cli import main; main(['fit', '--help'], standalone_mode=False); "
        "sys.exit(bool({'numpy', 'pandas', 'numba', 'tqdm'} & set(sys.modules)))"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert b"--lags" in result.stdout


@pytest.mark.parametrize("name", main.commands)
def test_help_ends_with_examples_that_parse(name):
    command, text = main.commands[name], run([name, "--help"]).output
    examples = text.partition("\nExamples:\n")[2].splitlines()
    assert examples
    for example in examples:
        words = shlex.split(example)
        assert words[:2] == ["vcapp", name]
        command.make_context(name, words[2:])
    for parameter in command.params:
        assert parameter.param_type_name == "argument" or parameter.opts[-1] in text


def test_version():
    assert run("--version").stdout == f"vcapp {vcapp.__version__}\n"


def test_demo(folder):
    result = run("demo")
    assert (result.exit_code, result.stderr) == (0, "")
    row = next(line for line in result.stdout.splitlines() if "mean queue at load 0.5" in line)
    trace, model, independent = map(float, row.split()[-3:])
    assert model == pytest.approx(trace, rel=0.15)
    assert independent < trace / 3
    assert "<h1>The model" in (folder / "vcapp-demo" / "demo-report.html").read_text("utf-8")
    assert vcapp.load(folder / "vcapp-demo" / "demo-model.json").variables == ("gap", "size")


def test_describe():
    text = "t,size,kind\n0,1,a\n2,2,b\n3,4,b\n7,9,a\n"
    facts = json.loads(run("describe - --json --time-unit ms", input=text).stdout)
    assert (facts["events"], facts["time_column"], facts["duration"]) == (3, "t", 0.007)
    assert facts["variables"]["size"]["mean"] == 5
    assert facts["variables"]["kind"]["commonest"] == pytest.approx({"b": 2 / 3, "a": 1 / 3})
    assert facts["correlation"]["gap"]["gap"]["0"] == 1
    assert "Column 't' (seconds, assumed) became gap" in run("describe -", input=text).stdout


def test_a_warning_is_one_line_and_is_said_once():
    result = run("describe -", input="a\n1\nNaN\n5\n2\n")
    assert result.stderr.startswith("vcapp: warning: Dropped 1 row")
    assert (result.exit_code, result.stderr.count("\n"), result.output.count("Dropped")) == (
        0,
        1,
        1,
    )


def test_fit_is_the_library_s_fit():
    result = run("fit trace.csv -o new.json --lags 2")
    assert "trace mean" in result.stdout
    assert Path("new.json").read_bytes() == Path("model.json").read_bytes()


def test_fit_options():
    result = run(
        "fit trace.csv -o new.json --columns size,gap --lags 1 --marginal gap=hyper_erlang "
        "--states gap=2 --coupling size=series --coupling quantile"
    )
    model = vcapp.load("new.json")
    assert model.coupling == {"size": "series", "gap": "quantile"}
    assert (model.marginals["gap"].states, model.base.order) == (2, (1, 0))
    assert result.exit_code == 0


def test_sample_reads_back_as_the_library_s_sample(model):
    assert run("sample model.json -n 3e5 -o out.csv --seed 7").exit_code == 0
    assert vcapp.read_trace("out.csv").equals(model.sample(300_000, rng=7))


def test_sample_to_standard_output():
    lines = run("sample model.json -n 1,000 -o - --format tsv").stdout.splitlines()
    assert (lines[0], len(lines)) == ("time\tgap\tsize", 1001)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("describe absent.csv", "absent.csv: No such file"),
        ("describe model.json", "holds a model"),
        ("describe trace.csv --columns bytes", "no column 'bytes'"),
        ("fit trace.csv", "Missing option '-o'"),
        ("fit trace.csv -o ./trace.csv", "is the input file"),
        ("fit trace.csv -o absent/new.json", "folder does not exist"),
        ("fit trace.csv -o .", "is a folder"),
        ("fit trace.csv -o model.json --lags 5000", "VAR(5000) of 2 variable(s) is too large"),
        ("fit trace.csv -o new.json --marginal bytes=auto", "'bytes'"),
        ("fit trace.csv -o new.json --marginal magic", "'magic'"),
        ("fit trace.csv -o new.json --states gap=many", "'many' is not a whole number"),
        ("sample trace.csv -n 1 -o out.csv", "not a vcapp model"),
        ("sample model.json -n 1 -o model.json", "is the input file"),
        ("sample model.json -n 1.5 -o out.csv", "'1.5' is not a whole number"),
        ("sample model.json -n nan -o out.csv", "'nan' is not a whole number"),
        ("sample model.json -n 1 -o out.docx", "suffix '.docx'"),
        ("demo -o trace.csv", "is a file"),
        ("fitt", "No such command"),
        ("--nonsense", "No such option"),
    ],
)
def test_a_failure_is_one_line_and_changes_no_file(folder, line, message):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    result = run(line)
    assert result.exit_code in (1, 2)
    assert result.stderr.startswith("vcapp: error: ")
    assert result.stderr.count("\n") == 1
    assert message in result.stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@posix
@pytest.mark.parametrize(
    "line",
    [
        "fit trace.csv --output=~/trace.csv",
        "fit ~/trace.csv -o trace.csv",
        "fit logs -o logs/a.csv",
        "fit ~/logs -o logs/../logs/a.csv",
        "fit links -o trace.csv",
        "fit trace.csv -o links/a.csv",
        "report logs -o logs/a.csv",
        "report trace.csv model.json --output=~/model.json",
        "export model.json --output=~/model.json",
        "sample model.json -n 1 --output=~/model.json --format csv",
        "sample store.zarr/model.json -n 1 -o store.zarr",
    ],
)
def test_no_spelling_of_an_output_replaces_an_input(folder, monkeypatch, model, line):
    monkeypatch.setenv("HOME", str(folder))
    for name in "logs", "links", "store.zarr":
        Path(name).mkdir()
    Path("logs/a.csv").write_bytes(Path("trace.csv").read_bytes())
    Path("links/a.csv").symlink_to(folder / "trace.csv")
    Path("store.zarr/zarr.json").write_text("{}")
    vcapp.save(model, "store.zarr/model.json")
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    assert "would be lost" in run(line).stderr
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before


def test_the_file_behind_standard_input_is_not_replaced():
    command = [sys.executable, "-m", "vcapp", "fit", "-", "-o", "trace.csv"]
    with Path("trace.csv").open() as file:
        assert b"would be lost" in subprocess.run(command, stdin=file, capture_output=True).stderr


@posix
def test_a_closed_pipe_is_silent():
    with start("sample model.json -n 1e9 -o -") as process:
        assert process.stdout.readline() == b"time,gap,size\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@posix
def test_a_terminated_command_leaves_no_file(folder):
    with start("sample model.json -n 1e8 -o out.csv") as process:
        while process.poll() is None and not any(p.stat().st_size for p in folder.glob(".out*")):
            time.sleep(0.02)
        process.send_signal(signal.SIGTERM)
        assert (process.stderr.read(), process.wait()) == (b"", 143)
    assert {path.name for path in folder.iterdir()} == {"trace.csv", "model.json"}


def test_an_interrupt_is_one_line(monkeypatch):
    def interrupt(path):
        raise KeyboardInterrupt

    monkeypatch.setattr("vcapp.io.load", interrupt)
    result = run("sample model.json -n 1 -o out.csv")
    assert (result.exit_code, result.stderr) == (130, "vcapp: interrupted\n")


def test_describe_shows_no_correlation_of_a_status_code(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"status": rng.choice([200, 404], 3000), "size": rng.random(3000)})
    frame.to_csv(tmp_path / "a.csv", index=False)
    shown = CliRunner().invoke(main, ["describe", str(tmp_path / "a.csv")]).stdout
    _, correlations = shown.split("correlation at lag")
    assert "size -> size" in correlations and "status" not in correlations
