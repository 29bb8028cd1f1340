"""Real nginx, HAProxy and k6, on loopback: their logs give back the schedule of the requests.

The requests take from 0 to 2 s, so they end in another order than they start. The client notes when
it really sent each one. A time is right if it is far nearer to that than to the request's end.
"""

import json
import os
import shutil
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import vcapp

pytestmark = pytest.mark.filterwarnings("ignore::vcapp.errors.TraceWarning")

N = 30
RANDOM = np.random.default_rng(0)
SCHEDULE = np.cumsum(RANDOM.uniform(0.02, 0.15, N))
DELAYS = np.r_[0, RANDOM.choice([0, 1, 2], N - 1)]
TOLERANCE = 0.25


def program(name):
    found = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    return found or pytest.skip(f"needs {name}")


class Slow(BaseHTTPRequestHandler):
    def do_GET(self):
        time.sleep(int(DELAYS[int(self.path.split("/")[-1])]))
        self.send_response(200)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def backend():
    with ThreadingHTTPServer(("127.0.0.1", 0), Slow) as server:
        server.socket.listen(N)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port
        server.shutdown()


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def serving(command, port, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            for _ in range(200):
                assert process.poll() is None
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.05)
            yield
            time.sleep(0.3)  # the last line is logged after the response is sent
        finally:
            process.terminate()


def send_all(port):
    """The times at which the requests were sent."""
    start = time.time()

    def send(number):
        time.sleep(max(0, start + SCHEDULE[number] - time.time()))
        connection = HTTPConnection("127.0.0.1", port, timeout=30)
        connection.connect()
        sent = time.time()
        connection.request("GET", f"/item/{number}")
        assert connection.getresponse().status == 200
        connection.close()
        return sent

    with ThreadPoolExecutor(N) as pool:
        return np.array(list(pool.map(send, range(N))))


def error(path, sent):
    """How far the trace's times are from those at which their requests were sent."""
    trace = vcapp.read_trace(path, ["gap", "path", "route"])
    assert trace.sizes["event"] == N - 1
    assert set(trace["route"].values) == {"/item/{id}"}
    numbers = [int(path.split("/")[-1]) for path in trace["path"].values]
    return np.ptp(trace["time"].values - sent[numbers])


def test_nginx(tmp_path, backend, port):
    combined = '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent'
    folders = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    (tmp_path / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid nginx.pid; events {{}}
        http {{
            {" ".join(f"{name}_temp_path {name};" for name in folders)}
            log_format coarse '{combined} "$http_referer" "$http_user_agent" $request_time';
            log_format fine '{combined} rt=$request_time urt=$upstream_response_time $msec';
            log_format ends '{combined}';
            access_log coarse.log coarse; access_log fine.log fine; access_log ends.log ends;
            server {{
                listen 127.0.0.1:{port};
                location / {{ proxy_pass http://127.0.0.1:{backend}; }}
            }}
        }}""")
    with serving([program("nginx"), "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"], port):
        sent = send_all(port)
    assert error(tmp_path / "fine.log", sent) < TOLERANCE
    assert error(tmp_path / "coarse.log", sent) < 1 + TOLERANCE  # its clock ticks once a second
    assert error(tmp_path / "ends.log", sent) > 1 + TOLERANCE


def test_haproxy(tmp_path, backend, port):
    (tmp_path / "haproxy.cfg").write_text(f"""
        global
            maxconn 100
            log stdout local0
        listen web
            bind 127.0.0.1:{port}
            mode http
            log global
            option httplog
            option dontlognull
            timeout client 30s
            timeout connect 30s
            timeout server 30s
            server one 127.0.0.1:{backend}\n""")
    command = [program("haproxy"), "-db", "-f", tmp_path / "haproxy.cfg"]
    with (tmp_path / "a.log").open("w") as log, serving(command, port, stdout=log):
        sent = send_all(port)
    assert error(tmp_path / "a.log", sent) < TOLERANCE


def test_k6(tmp_path, backend):
    (tmp_path / "script.js").write_text(f"""
        import http from "k6/http";
        import exec from "k6/execution";
        import {{ sleep }} from "k6";
        const schedule = {json.dumps(SCHEDULE.tolist())};
        export const options = {{ vus: {N}, iterations: {N} }};
        export default function () {{
            const number = exec.scenario.iterationInTest;
            sleep(Math.max(0, schedule[number] - (Date.now() - exec.scenario.startTime) / 1000));
            const sent = Date.now();
            http.get(`http://127.0.0.1:{backend}/item/${{number}}`);
            console.log(number, sent);
        }}""")
    outputs = "--out json=a.json --out csv=fileName=a.csv,timeFormat=unix_micro --out csv=b.csv"
    options = "--no-usage-report --address= --quiet --log-format raw --console-output sent.txt"
    command = [program("k6"), "run", *options.split(), *outputs.split(), "script.js"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    lines = (tmp_path / "sent.txt").read_text().splitlines()
    sent = np.array(sorted(tuple(map(int, line.split())) for line in lines))[:, 1] / 1000
    assert error(tmp_path / "a.json", sent) < TOLERANCE
    assert error(tmp_path / "a.csv", sent) < TOLERANCE
    assert error(tmp_path / "b.csv", sent) < 1 + TOLERANCE
