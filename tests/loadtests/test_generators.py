"""Real k6, real Locust and vcapp's own client send the same requests to a server on loopback."""

import threading
from urllib.parse import unquote

import numpy as np
import pytest

import vcapp
from vcapp.loadtests import export, send
from vcapp.models.sampler import FunctionSampler

pytestmark = pytest.mark.filterwarnings("ignore::vcapp.errors.TraceWarning")


class Scripted(vcapp.Model):
    """The given events, 2 ms apart."""

    def __init__(self, names, rows):
        self._set(_names=names, _rows=rows)

    @property
    def variables(self):
        return ("gap", *self._names)

    def sampler(self):
        return FunctionSampler(self._block)

    def _block(self, state, size, rng):
        columns = {"gap": np.full(size, 0.002)}
        for name, values in zip(self._names, zip(*self._rows, strict=True), strict=True):
            kind = object if isinstance(values[0], str) else None
            columns[name] = np.resize(np.array(values, dtype=kind), size)
        return columns, None


@pytest.fixture(params=["k6", "locust", "send"])
def play(request, tmp_path, run_program):
    def play(names, rows, url, **options):
        model, tool = Scripted(names, rows), request.param
        if tool == "send":
            send(model, url, n=len(rows), rng=1, **options)
            return
        script = tmp_path / ("it's a test.js" if tool == "k6" else "it's a test.py")
        export(model, script, tool, url, n=len(rows), rng=1, **options)
        k6 = "run", "--no-usage-report", "--address=", script
        output = run_program(tool, *(k6 if tool == "k6" else ["--headless", "-f", script]), cwd="/")
        assert "lateness" in output.lower() and "level=error" not in output

    return play


def test_every_request_arrives_in_its_sessions_order(play, server):
    steps = [("POST", "/slow/login"), ("GET", "/item/{id}"), ("PUT", "/cart"), ("HEAD", "/")]
    rows = [
        (method, path, 100 * session + step, session)
        for step, (method, path) in enumerate(steps)
        for session in range(10)
    ]
    options = {"ids": ["a b"], "headers": {"authorization": "Bearer \"`${x}`'\\"}}
    play(("method", "path", "size", "session"), rows, server.url + "/shop/", **options)

    assert len(server.log) == len(rows)
    assert {seen.headers["Authorization"] for seen in server.log} == {"Bearer \"`${x}`'\\"}
    for session in range(10):
        own = [seen for seen in server.log if seen.headers["Vcapp-Session"] == str(session)]
        size = 100 * session
        assert [seen[:3] for seen in own] == [
            ("POST", "/shop/slow/login", size),
            ("GET", "/shop/item/a%20b", 0),
            ("PUT", "/shop/cart", size + 2),
            ("HEAD", "/shop/", 0),
        ]
        assert [int(seen.headers["Vcapp-Size"]) for seen in own] == [size + i for i in range(4)]
        assert [seen.headers["Cookie"] for seen in own] == [None, *[f"user={session}"] * 3]


def test_labels_are_paths_of_the_target_and_nothing_waits(play, server, bystander):
    host = bystander.url.removeprefix("http://")
    labels = [
        *("/a\"b'c", "/`id`", "/${__ENV.HOME}", "/a\nb\r\nHost: x", "/tab\there", "/back\\slash"),
        *(f"{bystander.url}/x", f"//{host}/x", f"@{host}/x", f"\\\\{host}", f":1@{host}"),
        *("/é\u2028", "/a#b", "/100%", "/s?q=a b&r=/?", "/a;b;", "@SETTINGS@", "/moved", "/moved"),
    ]
    rows = [("GET", label, 0) for label in labels] + [("CONNECT", host, 0)]
    rows += [("GET", "/meet/moved", 0)] * 30
    server.meeting = threading.Barrier(30)
    play(("method", "path", "session"), rows, server.url, wait=False)

    assert bystander.connections == 0
    assert not server.meeting.broken
    wanted = sorted("/" + label.removeprefix("/") for _, label, _ in rows)
    assert sorted(unquote(seen.path) for seen in server.log) == wanted
    assert {(seen.method, seen.headers["Host"]) for seen in server.log} == {("GET", server.url[7:])}
