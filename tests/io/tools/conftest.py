"""One schedule of requests, as each tool would log it."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import vcapp

N = 30
RANDOM = np.random.default_rng(1)
#: In milliseconds. Many requests outlast the next gap, so they end in another order.
STARTS = 1_709_251_000_000 + np.cumsum(RANDOM.integers(1, 20, N)) * 1000
TAKEN = RANDOM.integers(1, 30_000, N)
SIZES = RANDOM.integers(1, 90_000, N)


def date(milliseconds):
    return pd.Timestamp(milliseconds, unit="ms")


def iso(milliseconds):
    return date(milliseconds).isoformat(timespec="milliseconds") + "Z"


REQUESTS = [
    SimpleNamespace(
        n=n,
        start=int(STARTS[n]),
        taken=int(TAKEN[n]),
        end=int(STARTS[n] + TAKEN[n]),
        size=int(SIZES[n]),
        status=404 if n % 4 == 0 else 200,
        client=f"192.0.2.{n % 3}",
        method="POST" if n % 5 == 0 else "GET",
        path=f"/item/{n}?page=2",
    )
    for n in range(N)
]
AS_ENDED = sorted(REQUESTS, key=lambda r: r.end)


def k6_points():
    for r in AS_ENDED:
        tags = {"method": r.method, "status": str(r.status), "url": f"http://a.test{r.path}"}
        parts = {"s": 1, "_duration": r.taken - 1, "_blocked": 1, "_waiting": r.taken / 2}
        for name, value in parts.items():
            yield f"http_req{name}", r.end, value, tags, {"vu": r.client}
        if r.n % 2:
            yield "vus", r.end, 3, {}, {}


def k6_csv():
    yield "metric_name,timestamp,metric_value,method,status,url,metadata"
    for name, time, value, tags, more in k6_points():
        cells = ",".join(tags.values()) or ",,"
        yield f"{name},{time},{value:.6f},{cells},{'vu=' + more['vu'] if more else ''}"


def k6_json():
    yield '{"type":"Metric","data":{"name":"vus","type":"gauge","thresholds":[]},"metric":"vus"}'
    for name, time, value, tags, more in k6_points():
        data = {"time": iso(time), "value": value, "tags": tags, "metadata": more}
        yield json.dumps({"metric": name, "type": "Point", "data": data})


def jmeter_csv():
    yield "timeStamp,elapsed,label,responseCode,responseMessage,threadName,dataType,bytes,URL"
    for r in AS_ENDED:
        rest = f"{r.status},OK,{r.client},{'text' * (r.n % 2)},{r.size},http://a.test{r.path}"
        if r.n % 7 == 0:
            yield f"{r.start},{r.taken},home,{rest}"
        yield f"{r.start},{r.taken},home{'-0' * (r.n % 7 == 0)},{rest}"
        if r.n % 9 == 0:
            message = '"Number of samples in transaction : 1, number of failing samples : 0"'
            yield f"{r.start},{r.taken},Buy,200,{message},{r.client},,{r.size},null"


def jmeter_xml():
    yield '<?xml version="1.0" encoding="UTF-8"?>\n<testResults version="1.2">'
    for r in AS_ENDED:
        keys = f't="{r.taken}" ts="{r.start}" lb="a" rc="{r.status}" tn="{r.client}" by="{r.size}"'
        sample = (
            f"<httpSample {keys}><responseData>&lt;b&#x1b;</responseData><method>{r.method}"
            f"</method><java.net.URL>http://a.test{r.path}</java.net.URL></httpSample>"
        )
        yield sample if r.n % 7 else f"<sample {keys}>{sample}</sample>"
    yield "</testResults>"


def gatling():
    yield "RUN\tshop.Buy\tbuy\t1709251000000\t \t3.9.5"
    for r in AS_ENDED:
        yield f"USER\tBuyers\tSTART\t{r.start}"
        outcome = "OK\t " if r.status == 200 else "KO\tfound 404"
        yield f"REQUEST\t\tpage {r.n % 2}\t{r.start}\t{r.end}\t{outcome}"


def har():
    entries = [
        {
            "startedDateTime": iso(r.start),
            "time": r.taken,
            "request": {"method": r.method, "url": f"https://a.test{r.path}"},
            "response": {"status": r.status, "bodySize": -1, "_transferSize": r.size},
        }
        for r in AS_ENDED
    ]
    yield json.dumps({"log": {"version": "1.2", "entries": entries}}, indent=1)


def jaeger():
    def trace(r):
        tags = {"http.method": r.method, "http.target": r.path, "client.address": r.client}
        root = {"traceID": f"{r.n}", "spanID": "a", "operationName": r.method, "processID": "p1"}
        root |= {"startTime": r.start * 1000, "duration": r.taken * 1000}
        child = root | {"spanID": "b", "references": [{"refType": "CHILD_OF", "spanID": "a"}]}
        root["tags"] = [{"key": key, "value": value} for key, value in tags.items()]
        return {"spans": [child, root], "processes": {"p1": {"serviceName": "shop"}}}

    yield json.dumps({"data": list(map(trace, AS_ENDED))})


def otlp():
    for r in AS_ENDED:
        tags = {"http.request.method": r.method, "url.path": r.path, "client.address": r.client}
        root = {"traceId": f"{r.n}", "spanId": "a", "parentSpanId": "", "name": r.method}
        root |= {"startTimeUnixNano": f"{r.start}000001", "endTimeUnixNano": f"{r.end}000001"}
        root["attributes"] = [{"key": k, "value": {"stringValue": v}} for k, v in tags.items()]
        for span in root | {"spanId": "b", "parentSpanId": "a"}, root:
            yield json.dumps({"resourceSpans": [{"scopeSpans": [{"spans": [span]}]}]})


def access_line(r, time):
    stamp = f"[{date(time):%d/%b/%Y:%H:%M:%S} +0000]"
    return (
        f'{r.client} - - {stamp} "{r.method} {r.path} HTTP/1.1" {r.status} {r.size} "-" "a 1.000"'
    )


def apache():
    return (access_line(r, r.start) for r in REQUESTS)


def nginx():
    return (f"{access_line(r, r.end)} {r.end / 1000:.3f} {r.taken / 1000:.3f}" for r in AS_ENDED)


def haproxy():
    yield "Feb 29 23:56:40 lb haproxy[7]: Proxy web started."
    for r in AS_ENDED:
        yield (
            f"{date(r.end):%b %e %H:%M:%S} lb haproxy[7]: {r.client}:40000 "
            f"[{date(r.start):%d/%b/%Y:%H:%M:%S}.000] web~ app/s1 0/0/-1/-1/{r.taken} {r.status} "
            f'{r.size} - - ---- 1/1/0/0/0 0/0 {{a.test|b "c"}} "{r.method} {r.path} HTTP/1.1"'
        )


def syslog():
    for r in REQUESTS:
        program = "sshd[81]" if r.n % 2 else "kernel"
        yield f"{date(r.start):%b %e %H:%M:%S} box {program}: {'word ' * (r.n % 6)}end"


def sacct():
    yield "JobID|Submit|Elapsed|Timelimit|NCPUS|State"
    for r in REQUESTS:
        limit = "Partition_Limit" if r.n == 3 else f"{r.n % 2}-02:03:04"
        elapsed = f"{date(r.taken * 1000):%H:%M:%S}"
        rest = f"{'2K' if r.n == 5 else 4}|{f'CANCELLED by {r.n}' if r.n % 2 else 'COMPLETED'}"
        yield f"{500 + r.n}|{date(r.start):%Y-%m-%dT%H:%M:%S}|{elapsed}|{limit}|{rest}"
        yield f"{500 + r.n}.0|{date(r.end):%Y-%m-%dT%H:%M:%S}|{elapsed}||{rest}"


def nfdump():
    for part in REQUESTS[:10], REQUESTS[10:]:
        yield "ts,te,td,sa,pr,ibyt"
        for r in part:
            times = ",".join(f"{date(time):%Y-%m-%d %H:%M:%S}" for time in (r.start, r.end))
            yield f"{times},{r.taken / 1000:.3f},{r.client},TCP,{r.size}"
        yield "Summary\nflows,bytes,packets,avg_bps,avg_pps,avg_bpp\n10,2300,5,0,0,0"


def ping():
    yield "PING a.test (192.0.2.1) 56(84) bytes of data."
    for r in REQUESTS:
        reply = f"64 bytes from 192.0.2.1: icmp_seq={r.n + 1} ttl=56 time={r.taken / 100} ms"
        yield f"[{1709251000 + r.n / 5 + r.taken / 1e5:.6f}] {reply}"
    yield f"\n--- a.test ping statistics ---\n{N} packets transmitted, {N} received"


@pytest.fixture(scope="session")
def logs():
    tools = (k6_csv, k6_json, jmeter_csv, jmeter_xml, gatling, har, jaeger, otlp, apache, nginx)
    tools += (haproxy, syslog, sacct, nfdump, ping)
    return {tool.__name__: "\n".join(tool()) + "\n" for tool in tools}


@pytest.fixture(scope="session")
def truth():
    """The requests that have a gap, with times in seconds."""
    frame = pd.DataFrame(map(vars, REQUESTS))
    return frame.assign(gap=frame.start.diff() / 1000, seconds=frame.taken / 1000).iloc[1:]


@pytest.fixture
def read(tmp_path):
    """Read text from a file whose name says nothing."""

    def read(content, *arguments, **options):
        content = "\n".join(content) if isinstance(content, list) else content
        (tmp_path / "a").write_bytes(content.encode() if isinstance(content, str) else content)
        return vcapp.read_trace(tmp_path / "a", *arguments, **options)

    return read
