"""Servers of the tests' own on loopback, and the real load generators that send to them."""

import os
import shutil
import subprocess
import threading
import time
from collections import namedtuple
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

Seen = namedtuple("Seen", "method path body headers")


class Recording(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def answer(self):
        path = self.requestline.split(" ")[1]  # self.path has lost its leading slashes
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if "/slow" in path:  # logged last, unless the session's next step waits for it
            time.sleep(0.2)
        self.server.log.append(Seen(self.command, path, len(body), self.headers))
        if "/meet" in path:  # answered only once all are under way
            self.server.meeting.wait(30)
        self.send_response(302 if "/moved" in path else 200)
        if "/moved" in path:
            self.send_header("Location", self.server.elsewhere)
        if "/login" in path:
            self.send_header("Set-Cookie", f"user={self.headers['Vcapp-Session']}; Path=/")
        self.send_header("Content-Length", "2")
        self.end_headers()
        self.wfile.write(b"ok" * (self.command != "HEAD"))

    do_GET = do_HEAD = do_POST = do_PUT = do_DELETE = do_CONNECT = answer

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    request_queue_size = 256
    connections = 0

    def verify_request(self, *_):
        self.connections += 1
        return True

    def handle_error(self, *_):
        """A client that has timed out is gone."""


@contextmanager
def serving():
    with Server(("127.0.0.1", 0), Recording) as server:
        server.log, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def server():
    with serving() as server:
        yield server


@pytest.fixture
def bystander(server):
    """A second server, to which the first redirects, and which no request must reach."""
    with serving() as other:
        server.elsewhere = other.url + "/redirected"
        yield other


@pytest.fixture(scope="session")
def run_program():
    """Run a real tool. Without it a test is skipped, except in CI, where it fails."""

    def run(name, *arguments, cwd):
        if not (program := shutil.which(name)):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {name}")
        env = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
        done = subprocess.run(
            [program, *map(str, arguments)], cwd=cwd, env=env, capture_output=True, timeout=120
        )
        output = (done.stdout + done.stderr).decode(errors="replace")
        assert done.returncode == 0, output
        return output

    return run
