"""From an access log to a load test on the command line, and the trace of a replay's latencies."""

import asyncio
import signal
import socket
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
from vcapp.io.formats.paths import MOST_PATHS
from vcapp.loadtests import send

pytestmark = pytest.mark.filterwarnings("ignore::vcapp.errors.TraceWarning")

GAPS = vcapp.MAP.from_moments(0.002, 2, 0.1)


def vcapp_(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == status, result.output
    return result


def write_log(requests):
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2024-03-01") + pd.to_timedelta(
        rng.exponential(2, len(requests)).cumsum(), "s"
    )
    Path("access.log").write_text(
        "".join(
            f'192.0.2.1 - - [{when:%d/%b/%Y:%H:%M:%S} +0000] "{request} HTTP/1.1" 200 {size}\n'
            for when, request, size in zip(
                times, requests, rng.integers(9, 99, len(times)), strict=True
            )
        )
    )


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    vcapp.save(GAPS, "gaps.json")


def test_from_an_access_log_to_k6_in_two_commands(server, run_program):
    kinds = ["GET /", "GET /item/{}?ref=mail", "POST /cart"]
    write_log(
        [kinds[k].format(i) for i, k in enumerate(np.random.default_rng(1).integers(3, size=600))]
    )
    vcapp_("fit", "access.log", "--model", "auto", "-o", "m.json")
    Path("ids.txt").write_text("77\n\n")
    options = f"--to k6 --url {server.url} --duration 1s --rate 100 --seed 1 --ids ids.txt"
    result = vcapp_("export", "m.json", *options.split(), "-o", "load.js")
    assert "Run it with: k6 run --no-usage-report load.js" in result.stderr
    run_program("k6", "run", "--no-usage-report", "--address=", "load.js", cwd=".")
    assert len(server.log) == len(pd.read_csv("load.js.tsv", sep="\t"))
    assert {seen[:2] for seen in server.log} == {
        ("GET", "/"),
        ("GET", "/item/77"),
        ("POST", "/cart"),
    }


@pytest.mark.parametrize("chunks", [None, 500])
def test_rare_paths_join_similar_ones(chunks):
    rare = [
        f"/{folder}/p{i}{end}" for i in range(300) for folder, end in [("b", ""), ("i", ".png")]
    ]
    write_log([f"GET {path}" for path in ["/v/2/top"] * 900 + rare])
    trace = vcapp.read_trace("access.log", paths=True, chunks=chunks).compute()
    paths = pd.Series(trace["path"].values)
    assert paths.nunique() <= MOST_PATHS and set(paths) <= {"/v/2/top", *rare}
    assert paths.str[1].value_counts().to_dict() == {"v": 899, "b": 300, "i": 300}
    assert "method" not in trace and "path" not in vcapp.read_trace("access.log")


def test_a_constant_request_is_kept():
    write_log(["POST /graphql"] * 200)
    sample = vcapp.fit_auto("access.log").sample(5, rng=0)
    assert (set(sample["method"].values), set(sample["path"].values)) == ({"POST"}, {"/graphql"})


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("export gaps.json --to k6 -n 5 -o a.js", "needs --url"),
        ("export gaps.json -n 5 -o a.js", "--events is for a load test"),
        ("export gaps.json --to k6 --url {} -o a.js", "either -n"),
        ("export gaps.json --to k6 --url {} -n 5 -o -", "two files"),
        ("export gaps.json --to k6 --url {} -n 5 -o gaps.json", "is the input file"),
        ("export gaps.json --to k6 --url {} -n 5 --ids none.txt -o a.js", "is no file"),
        ("replay gaps.json -n 1 --header a:b", "--header needs --url"),
        ("replay gaps.json -n 1 --url {} -o a.pcap", "no field for latencies"),
        ("replay gaps.json -n 1 --url {} -o a.xyz", "no format"),
    ],
)
def test_refusals_come_before_any_request(server, line, message):
    result = CliRunner().invoke(main, line.format(server.url).split())
    assert result.exit_code and message in result.stderr
    assert [path.name for path in Path().iterdir()] == ["gaps.json"] and not server.connections


def test_replay_writes_a_trace_of_latencies(server):
    options = f"--url {server.url} -n 30 --field path=/slow --field method=PUT --field size=9"
    result = vcapp_("replay", "gaps.json", *options.split(), "-o", "latencies.csv")
    assert "200 (30)" in result.stderr
    assert [seen[:3] for seen in server.log] == [("PUT", "/slow", 9)] * 30
    trace = vcapp.read_trace("latencies.csv")
    assert trace.sizes["event"] == 30 and {"gap", "latency", "lateness"} <= set(trace)
    assert trace["latency"].min() >= 0.2  # the server's own sleep


def test_failures_are_events_too(server):
    async def in_a_notebook():
        return send(GAPS, server.url, n=3, fields={"path": "/slow"}, timeout=0.01)

    trace = asyncio.run(in_a_notebook())
    assert (set(trace["status"].values), set(trace["error"].values)) == ({0}, {"timeout"})
    with socket.socket() as closed:  # our own port, on which nothing listens
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        result = vcapp_("replay", "gaps.json", "--url", url, "-n", 3, status=1)
    assert "no request was answered" in result.stderr and result.stdout.count("\n") == 4


def test_an_interrupted_replay_keeps_its_latencies(server):
    command = [sys.executable, "-m", "vcapp", "replay", "gaps.json", "--url", server.url]
    with subprocess.Popen([*command, "--rate", "50", "-o", "a.csv"]) as process:
        while len(server.log) < 20 and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 143 and set(pd.read_csv("a.csv")["status"]) == {200}


def test_a_short_or_scheduled_test_of_sessions_says_how_it_differs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = vcapp.sessions.demo_shop(300)
    vcapp.save(vcapp.fit_sessions(log), "m.json")
    Path("ramp.csv").write_text("time,rate\n0,1\n60,5\n")
    export = "export", "m.json", "--to", "k6", "--url", "http://127.0.0.1:9", "-o", "a.js"

    def said_and_logins(*options):
        said = vcapp_(*export, "--seed", 0, *options).stderr
        return said, pd.read_csv("a.js.tsv", sep="\t")["path"].isin(["/", "/login"]).mean()

    share = log["path"].isin(["/", "/login"]).mean()
    said, found = said_and_logins("--duration", "30s", "--rate", 50)
    assert "short beside its sessions" in said and found > 1.5 * share
    said, found = said_and_logins("--duration", "1h")
    assert "sessions:" not in said and "delay" not in said and found < 1.2 * share
    assert "mean delay" in said_and_logins("--duration", "1h", "--schedule", "ramp.csv")[0]


def test_a_log_is_read_with_the_paths_that_a_session_model_keeps(tmp_path):
    line = '10.0.0.1 - - [03/Mar/2025:09:00:00 +0000] "GET /page-{} HTTP/1.1" 200 5\n'
    lines = [
        line.format(i % 150).replace("09:00:00", f"09:{i // 60:02}:{i % 60:02}") for i in range(600)
    ]
    (tmp_path / "a.log").write_text("".join(lines))
    kept = [f"/page-{i}" for i in range(150)]
    assert len(set(vcapp.read_trace(tmp_path / "a.log", paths=True)["path"].values)) <= MOST_PATHS
    for chunks in None, 200:
        trace = vcapp.read_trace(tmp_path / "a.log", paths=kept, chunks=chunks)
        assert set(trace["path"].values) == set(kept)
    assert any("also has 'client'" in note for note in vcapp.trace.provenance(trace))
