"""Every request here goes to the test's own server."""

import http.client
import re
from urllib.parse import urlsplit

import pytest
from click.testing import CliRunner

import vcapp
from vcapp.cli import main
from vcapp.studio import Studio

pytest.importorskip("bokeh")

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
}


@pytest.fixture(scope="module")
def studio(trace_file):
    with Studio(trace_file) as running:
        yield running


def get(studio, path="/", headers=None):
    connection = http.client.HTTPConnection(urlsplit(studio.url).netloc, timeout=30)
    try:
        connection.request("GET", path, headers=headers or {})
        response = connection.getresponse()
        return response.status, "" if response.status == 101 else response.read().decode()
    finally:
        connection.close()


def handshake(studio):
    token = re.search(r'"token":"([^"]+)"', get(studio)[1])[1]
    return UPGRADE | {"Sec-WebSocket-Protocol": f"bokeh, {token}"}


@pytest.mark.parametrize("name", ["127.0.0.1", "localhost"])
def test_its_own_names_are_served(studio, name):
    host = f"{name}:{urlsplit(studio.url).port}"
    own = {"Host": host, "Origin": f"http://{host}"}
    assert get(studio, "/", own)[0] == 200
    assert get(studio, "/ws", handshake(studio) | own)[0] == 101


@pytest.mark.parametrize("path", ["/", "/ws", "/static/js/bokeh.min.js"])
@pytest.mark.parametrize(
    "foreign",
    [
        {"Host": "foreign.example"},
        {"Host": "localhost.foreign.example"},
        {"Host": "foreign.example", "Origin": "http://foreign.example"},
        {"Origin": "http://foreign.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "no-cors"},
    ],
    ids=str,
)
def test_foreign_hosts_and_origins_are_refused(studio, path, foreign):
    headers = (handshake(studio) if path == "/ws" else {}) | foreign
    assert get(studio, path, headers)[0] == 403


def test_it_serves_no_other_file_or_route(studio, trace_file):
    for path in (
        "/autoload.js",
        "/metadata",
        f"/{trace_file.name}",
        "/static/js/../../../__init__.py",
    ):
        assert get(studio, path)[0] in (403, 404)


def test_scripts_are_local_whatever_the_environment_says(studio, monkeypatch):
    monkeypatch.setenv("BOKEH_RESOURCES", "cdn")
    sources = re.findall(r'src="([^"]+)"', get(studio)[1])
    assert sources
    assert all(source.startswith("/static/js/") for source in sources)


def test_a_port_in_use_is_a_plain_error_and_closing_frees_it(trace_file):
    with Studio(trace_file) as first:
        port = urlsplit(first.url).port
        with pytest.raises(vcapp.InputError, match=f"port {port} cannot be used"):
            Studio(trace_file, port=port)
    with Studio(trace_file, port=port) as second:
        assert get(second)[0] == 200


def test_the_command_serves_until_it_is_interrupted(trace_file, monkeypatch, built_by):
    seen = []

    def wait(studio):
        seen.extend([get(studio)[0], studio])
        raise KeyboardInterrupt

    monkeypatch.setattr(Studio, "wait", wait)
    arguments = ["studio", str(trace_file), "--no-browser", "--columns", "size"]
    result = CliRunner().invoke(main, arguments)
    assert result.exit_code == 0, result.output
    status, studio = seen
    assert status == 200
    assert studio.url in result.output
    assert built_by(studio.python()) == studio._session.model_file()
    assert studio.model.variables == ("size",)


@pytest.mark.parametrize("content", [b"", b"\x00\x01\x02" * 99, b"size\n1\n2\n", None])
def test_a_bad_file_is_one_plain_line(tmp_path, content):
    if content is not None:
        (tmp_path / "bad.csv").write_bytes(content)
    result = CliRunner().invoke(main, ["studio", str(tmp_path / "bad.csv"), "--no-browser"])
    assert result.exit_code == 1
    assert result.output.startswith("vcapp: error: ")
    assert result.output.count("\n") == 1
    assert "fault" not in result.output


def test_it_shows_in_a_jupyter_kernel_and_serves_while_a_cell_runs():
    nbclient, nbformat = map(pytest.importorskip, ["nbclient", "nbformat"])
    cells = [
        "import vcapp\nfrom vcapp.studio import Studio\n"
        "(studio := Studio(vcapp.trace.demo_trace(500).to_dataframe()))",
        "from urllib.request import ProxyHandler, build_opener\n"
        "build_opener(ProxyHandler({})).open(studio.url).status",
    ]
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, cells)])
    nbclient.NotebookClient(notebook, timeout=120).execute()
    shown, served = (cell.outputs[-1]["data"] for cell in notebook.cells)
    assert shown["text/html"].startswith('<iframe src="http://127.0.0.1:')
    assert served["text/plain"] == "200"
