import json
import os
import signal
import subprocess
import sys
import zlib
from pathlib import Path

import pytest
from click.testing import CliRunner
from scipy import stats

import vcapp
from vcapp.cli import main
from vcapp.simulators import export

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and pipes")


def run(line):
    return CliRunner().invoke(main, line, prog_name="vcapp", catch_exceptions=False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, model):
    monkeypatch.chdir(tmp_path)
    vcapp.save(model, "model.json")


def test_replay_writes_the_sample_as_json_lines(model, rows):
    result = run("replay model.json -n 300 --seed 2 --speed 1e4")
    assert list(map(json.loads, result.stdout.splitlines())) == rows(model.sample(300, rng=2))
    assert result.exit_code == 0 and "Replayed 300 events, late by" in result.stderr


def test_replay_ends_after_its_duration_and_can_be_quiet(model):
    result = run("replay model.json --duration 0.01 --seed 2 --speed 1e4 --quiet")
    assert len(result.stdout.splitlines()) == (model.sample(1000, rng=2).time <= 100).sum()
    assert result.stderr == ""


def test_replay_warns_once_when_it_is_far_behind(monkeypatch):
    monkeypatch.setattr("vcapp.cli.replay._FAR_BEHIND", 0.0)
    assert run("replay model.json -n 500 --speed 1e12").stderr.count("lower --speed") == 1


@posix
@pytest.mark.parametrize("ending", ["pipe", "interrupt"])
def test_replay_ends_quietly(ending):
    # So slow that a line comes through only if it is flushed.
    command = [
        sys.executable,
        "-m",
        "vcapp",
        "replay",
        "model.json",
        "--speed",
        "20",
        "--seed",
        "1",
    ]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert "gap" in json.loads(process.stdout.readline())
        process.stdout.close() if ending == "pipe" else process.send_signal(signal.SIGINT)
        status, complaint = process.wait(60), process.stderr.read().decode()
    if ending == "pipe":
        assert (status, complaint) == (141, "")
    else:
        assert status == 130 and complaint.startswith("Replayed") and complaint.count("\n") == 1


def test_export_writes_a_sealed_file(model):
    assert run("export model.json -o model.vcapp").exit_code == 0
    content = Path("model.vcapp").read_bytes()
    body, _, checksum = content.rpartition(b"end ")
    assert body.startswith(b"vcapp-sampler 1\n") and zlib.crc32(body) == int(checksum)
    assert run("export model.json -o -").stdout_bytes == content


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("export model.json -o model.json", "would be lost"),
        ("export model.json -o out.gz", "no compressed file"),
        ("export base.json -o out", "not a VARMA"),
        ("replay base.json", "not from a VARMA"),
        ("replay model.json --gap kind", "'kind' is text"),
        ("replay model.json --speed 0", "--speed"),
    ],
)
def test_mistakes_take_one_line_and_leave_no_file(model, line, complaint):
    vcapp.save(model.base, "base.json")
    result = run(line)
    assert result.exit_code != 0 and complaint in result.stderr and result.stderr.count("\n") == 1
    assert sorted(path.name for path in Path().iterdir()) == ["base.json", "model.json"]


def test_what_the_sampler_could_not_read_is_not_written():
    with pytest.raises(vcapp.InputError, match="infinite variance"):
        export(stats.pareto(1.5), "out")
    with pytest.raises(vcapp.InputError, match="1e100"):
        export(stats.expon(scale=1e120), "out")
    assert not Path("out").exists()
