"""The particulars of the logs of services and schedulers, and of ``pattern=``."""

import json
import re

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

from vcapp import InputError, TraceWarning
from vcapp.cli import main

pytestmark = pytest.mark.filterwarnings("error::vcapp.TraceWarning", "ignore:Sorted the rows")

PREFIXES = {
    "compose": "\x1b[36mweb-1  | \x1b[0m{}".format,
    "kubectl": "[pod/web-5d/nginx] 2024-03-01T00:00:00.123456789Z {}".format,
    "cri": "2024-03-01T00:00:00.123456789Z stdout F {}".format,
    "syslog": "Mar  1 00:00:00 box web[12]: {}".format,
    "docker": lambda line: json.dumps({"log": line + "\n", "stream": "stdout"}),
}


@pytest.mark.parametrize("prefix", PREFIXES)
@pytest.mark.parametrize("tool", ["nginx", "haproxy"])
def test_lines_behind_a_prefix_and_among_the_server_s_messages(read, logs, tool, prefix):
    lines = logs[tool].splitlines()
    lines[9:9] = ["2024/03/01 00:00:00 [error] 7#7: no such file"]
    lines[:0] = ["/docker-entrypoint.sh: ready"] * 5
    columns = ["gap", "client", "bytes"]
    assert read(list(map(PREFIXES[prefix], lines)), columns).equals(read(logs[tool], columns))


@pytest.mark.parametrize(
    "front", [r"a.test:443 \1 - -", r"\1 - name[bot]", r"\1 - Jo Doe", r"\1 - - ", r"a:80 \1 - [x]"]
)
def test_a_virtual_host_or_an_odd_user(read, logs, front):
    changed = re.sub(r"(?m)^(\S+) - -", front, logs["apache"])
    assert read(changed, ["gap", "client"]).equals(read(logs["apache"], ["gap", "client"]))


@pytest.mark.parametrize("tail", [r" \1", r' "\1"', r" 512 \1 [up] 0.001", r" urt=9.000 rt=\1"])
def test_nginx_s_request_time_keeps_a_clock_of_whole_seconds(read, logs, truth, tail):
    trace = read(re.sub(r"(?m) \S+ (\S+)$", tail, logs["nginx"]), ["gap", "request_time"])
    assert not (trace.gap % 1).any()
    assert_array_equal(trace.request_time, truth.seconds)
    assert np.ptp(trace.time.values - truth.start / 1000) <= 1


@pytest.mark.parametrize("tail", [" 25000000", " 25.000 ms"])
def test_other_servers_durations_are_not_subtracted(read, logs, truth, tail):
    lines = [
        line + tail.replace("25", str(n)) for n, line in enumerate(logs["apache"].splitlines())
    ]
    assert_array_equal(read(lines).gap, truth.gap)


@pytest.mark.parametrize("tool", ["apache", "haproxy", "gatling"])
def test_a_cut_last_line_gives_a_warning(read, logs, tool):
    text = logs[tool].rstrip()
    last = text.rpartition("\n")[2]
    with pytest.warns(TraceWarning, match="Skipped 1 line with no request"):
        assert read(text[: -len(last) * 2 // 5]).sizes["event"] == 28


def test_a_rare_damaged_request_is_skipped(read, logs):
    with pytest.warns(TraceWarning, match="line 61, 'junk'"):
        trace = read(logs["apache"] * 2 + "junk\n" + logs["apache"] * 2, spread=True)
    assert trace.sizes["event"] == 119


def test_haproxy_s_tcp_log(read, logs, truth):
    text = re.sub(
        r"0/0/-1/-1/(\d+) \d+ (\d+) - - ---- (\S+ \S+).*", r"0/1/+\1 +\2 -- \3", logs["haproxy"]
    )
    trace = read(text)
    assert list(trace) == ["gap", "duration", "bytes"]
    assert_array_equal(trace.duration, truth.seconds)


@pytest.mark.parametrize(
    "form", ["{0}+00:00 box {1}[5]: {2}", "<30>1 {0}Z box {1} 5 - {2}", "<30>{0} box {1}: {2}"]
)
def test_syslog_s_other_headers(read, truth, form):
    times = truth.start.to_numpy().astype("M8[ms]")
    lines = [
        form.format(t, r.method, "é" * r.n) for t, r in zip(times, truth.itertuples(), strict=True)
    ]
    trace = read([*lines[:5], "    at a.stack.trace", *lines[5:]], ["gap", "program", "length"])
    assert_array_equal(trace.gap, truth.gap[1:])
    assert_array_equal(trace.length, 2 * truth.n[1:])
    assert trace.program.values.tolist() == truth.method[1:].tolist()


def test_ping_is_a_regular_series_of_round_trips(read, logs, truth):
    trace = read(logs["ping"])
    assert list(trace) == ["rtt"]
    assert_allclose(trace.rtt[1:], truth.taken / 1e5)
    assert_allclose(np.diff(trace.time), 0.2)


def replies(*numbers):
    return [f"64 bytes from ::1: icmp_seq={number} ttl=64 time=1.5 ms" for number in numbers]


@pytest.mark.parametrize(
    ("lines", "lost"),
    [
        (["PING a (::1)", *replies(2, 3, 3, 6, 5), "8 packets transmitted"], [1, 0, 0, 1, 0, 0, 1]),
        (replies(65534, 65535, 1), [0, 0, 1, 0]),
        (["PING a", *replies(1, 3), "PING a", *replies(1, 2)], [0, 1, 0, 0, 0]),
        (replies(1, 2, 4, 1, 2), [0, 0, 1, 0, 0, 0]),
        (
            [
                *replies(0),
                "Request timeout for icmp_seq 1",
                "Request timeout for icmp_seq 2",
                *replies(2),
            ],
            [0, 1, 0],
        ),
        (
            [
                "Pinging 192.0.2.1 with 32 bytes of data:",
                "Reply from 192.0.2.1: bytes=32 time<1ms TTL=56",
                "Request timed out.",
                "Reply from 192.0.2.9: Destination host unreachable.",
                "Antwort von 192.0.2.1: Bytes=32 Zeit=12ms TTL=56",
            ],
            [0, 1, 1, 0],
        ),
    ],
)
def test_ping_s_lost_probes(read, lines, lost):
    assert read(lines, "lost").lost.values.tolist() == lost
    assert np.isnan(read(lines, missing="keep").rtt).values.tolist() == lost


def test_ping_with_a_pause_has_gaps(read):
    stamps = 1709251000 + np.array([0, 1, 2, 600, 601, 602])
    lines = [f"[{t}] {line}" for t, line in zip(stamps, replies(1, 2, 3, 1, 2, 3), strict=True)]
    assert_array_equal(read(lines).gap, np.diff(stamps))


def test_sacct_s_words_and_spellings(read, logs):
    trace = read(logs["sacct"])
    assert_array_equal(trace.Timelimit[:4], [93784, 7384, np.nan, 7384])
    assert set(trace.NCPUS.values) == {4, 2048}
    assert set(trace.State.values) == {"CANCELLED", "COMPLETED"}
    with pytest.warns(TraceWarning, match="Dropped 1 row"):
        assert read(logs["sacct"], missing="drop").sizes["event"] == 28


def test_sacct_s_aligned_columns_with_ids_that_were_cut(read):
    trace = read(
        [
            "JobID     JobName              Submit  TotalCPU ",
            "------ ---------- ------------------- --------- ",
            "7_100       a job 2024-03-01T00:00:00 00:01.500 ",
            "7_100+      batch 2024-03-01T00:00:09 00:01.500 ",
            "7_100+      b job 2024-03-01T00:01:00 01:00.250 ",
            "7_100+     extern 2024-03-01T00:01:05  00:00:00 ",
            "8           batch 2024-03-01T00:03:00  02:00:00 ",
        ],
        ["gap", "TotalCPU"],
    )
    assert (trace.gap.values.tolist(), trace.TotalCPU.values.tolist()) == ([60, 120], [60.25, 7200])


def test_partial_executions_are_no_jobs(read):
    jobs = [(1, 0, 9, 1), (2, 10, 30, 1), (2, -1, 20, 2), (2, -1, 10, 3), (3, 25, 4, 2)]
    jobs += [(3, -1, 5, 4), (4, 27, 6, 0)]
    lines = [f"{n} {t} 0 {run} 2 -1 -1 -1 -1 -1 {status}{' -1' * 7}" for n, t, run, status in jobs]
    trace = read(["; Version: 2.2", *lines])
    assert (trace.gap.values.tolist(), trace.run_time.values.tolist()) == ([10, 15, 2], [30, 9, 6])


@pytest.fixture
def own_log(truth):
    return [f"at {r.start} {r.method} {r.path} took {r.taken}" for r in truth.itertuples()]


PATTERN = r"at (?P<time>\d+) (GET|POST) (?P<path>\S+) took (?P<ms>\d+)"


@pytest.mark.parametrize(
    "pattern",
    [PATTERN, PATTERN.replace("?P", "?"), re.compile(PATTERN.replace("took", "TOOK"), re.I)],
)
def test_a_pattern_s_named_groups_are_the_columns(read, own_log, truth, pattern):
    with pytest.warns(TraceWarning, match="Skipped 1 line with no match .*line 4, 'restarted'"):
        trace = read(
            [*own_log[:3], "restarted", *own_log[3:]], ["gap", "ms", "route"], pattern=pattern
        )
    assert_array_equal(trace.gap, truth.gap[1:])
    assert_array_equal(trace.ms, truth.taken[1:])
    assert set(trace["route"].values) == {"/item/{id}"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pattern": "(?P<a>"}, "not a valid regular expression"),
        ({"pattern": r"\d+"}, "no named group"),
        ({"pattern": "(?P<a>never)"}, "no line is a match of the pattern .*'at 17"),
        ({"pattern": b"a"}, "as text"),
        ({"pattern": PATTERN, "format": "csv"}, "exclude each other"),
    ],
)
def test_a_pattern_s_refusals(read, own_log, options, message):
    with pytest.raises(InputError, match=message):
        read(own_log, **options)


def test_a_pattern_on_the_command_line(own_log):
    arguments = ["describe", "-", "--pattern", PATTERN]
    result = CliRunner().invoke(main, arguments, input="\n".join(own_log))
    assert result.exit_code == 0
    assert "28 events" in result.output


def test_a_custom_format_of_haproxy_is_not_syslog_without_a_word(read, logs):
    custom = re.sub(r"\.000\] web~.*", " +0000] 0 6610", logs["haproxy"])
    with pytest.warns(TraceWarning) as said:
        read(custom)
    assert any(re.search("from 'haproxy'.* pattern=", str(each.message)) for each in said)
    with pytest.warns(TraceWarning, match="Skipped 30 lines.* pattern="):
        read(logs["haproxy"] + custom)


def test_sacct_with_a_few_jobs_of_an_array(read, logs, truth):
    trace = read(re.sub(r"^52([5-9])", r"525_\1", logs["sacct"], flags=re.MULTILINE))
    assert "JobID" not in trace and trace["gap"].values.tolist() == list(truth.gap)
