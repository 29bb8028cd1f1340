"""The manual is true: its examples and commands run, and it leaves nothing out."""

import pkgutil
import re
import shlex
import shutil
import threading
import tomllib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import vcapp
from vcapp.cli import main
from vcapp.cycles import demo_weeks
from vcapp.io.formats.registry import READERS, WRITERS
from vcapp.trace import demo_trace

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
MANUAL = sorted(DOCS.rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
TUTORIALS = sorted(DOCS.glob("start/*.md"))
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]*)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return [code for kind, _, code in BLOCK.findall(text_of(page)) if kind == language]


def commands_in(script):
    """The arguments of each call of vcapp in a shell script."""
    calls = re.findall(r"(?:^|[|&] )vcapp ([^|&>\n]*)", script.replace("\\\n", ""), re.MULTILINE)
    calls += re.findall(r"\$\(vcapp ([^)]*)\)", script)
    return [shlex.split(call, comments=True) for call in calls]


def links_in(page):
    prose = re.sub(r"`[^`\n]*`", "code", BLOCK.sub("", text_of(page)))
    return re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose)


def headings_of(page):
    return re.findall(r"^#+ (.*)", BLOCK.sub("", text_of(page)).lower(), re.MULTILINE)


def anchors_of(page):
    return {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings_of(page)}


def made_up(**means):
    """600 events, with whole numbers of about these means."""
    rng = np.random.default_rng(0)
    columns = {name: 1 + rng.poisson(mean, 600) for name, mean in means.items()}
    return vcapp.as_trace({"gap": rng.exponential(1, 600).round(3) + 0.001, **columns})


def access_log(path):
    log = vcapp.sessions.demo_shop(200).query("time < 400")
    dates = pd.to_datetime(log["time"], unit="s", origin="2025-03-03").dt.strftime("%d/%b/%Y:%T")
    path.write_text(
        "".join(
            f'{row.user} - - [{date} +0000] "{"POST" if row.path == "/pay" else "GET"} '
            f'{row.path.format(id=row.Index % 50)} HTTP/1.1" 200 {row.bytes}\n'
            for date, row in zip(dates, log.itertuples(), strict=True)
        )
    )


def conversations(path):
    """Each prompt has the two blocks of one of 20 documents, and then some blocks of its own."""
    rng, rows = np.random.default_rng(0), []
    for request, document in enumerate(rng.integers(20, size=600), 1):
        own = range(100 * request, 100 * request + rng.integers(1, 9))
        blocks = [2 * document, 2 * document + 1, *own]
        rows.append((512 * len(blocks) - rng.integers(512), rng.geometric(0.01), blocks))
    log = pd.DataFrame(rows, columns=["input_length", "output_length", "hash_ids"])
    log.insert(0, "timestamp", rng.exponential(1000, 600).cumsum().astype(int))
    log.to_json(path, orient="records", lines=True)


def trace_file(make):
    return lambda path: vcapp.write_trace(make(), path)


def model_file(make):
    return lambda path: vcapp.save(vcapp.fit(make(), lags=1), path)


#: What stands in for the reader's own files, where a command reads one that its page did not write.
OWN_FILES = {
    "access.log": access_log,
    "conversation.jsonl": conversations,
    "disk.json": model_file(lambda: made_up(length=4096)),
    "jobs.json": model_file(lambda: made_up(run_time=60, processors=4)),
    "jobs.swf": trace_file(lambda: made_up(run_time=60, processors=4, user=0.2)),
    "llm.json": model_file(lambda: made_up(input_length=900, output_length=100)),
    "model.json": model_file(lambda: demo_trace(3000)),
    "packets.csv": trace_file(lambda: demo_trace(3000)),
    "requests.csv": trace_file(lambda: demo_trace(3000)),
    "weeks.csv": trace_file(lambda: demo_weeks(3)),
}


@pytest.fixture(scope="module")
def own_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")

    def made(name):
        if not (folder / name).exists():
            OWN_FILES[name](folder / name)
        return folder / name

    return made


@pytest.fixture(scope="module")
def target():
    """The address of a server of our own, which takes the place of any that a page names."""

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            self.send_response(200)
            self.end_headers()

        do_GET = do_POST = answer

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def can_run(arguments):
    """The studio and the link serve until they are stopped, and a scheduler is on another host."""
    return arguments[0] not in ("studio", "link") and "--scheduler" not in arguments


def scaled_down(arguments, target):
    """The same call with at most 100,000 events. A replay lasts a second, and meets our server."""
    changes = {"-n": lambda n: str(min(int(float(n)), 100_000))}
    if arguments[0] == "replay":
        changes["--url"] = lambda _: target
        arguments = [*arguments, "--duration", "1s"]  # the last one counts
    before = [None, *arguments[:-1]]
    return [changes.get(flag, str)(word) for flag, word in zip(before, arguments, strict=True)]


def has_examples(page):
    return blocks(page, "python") or any(map(can_run, commands_in("\n".join(blocks(page, "sh")))))


@pytest.mark.filterwarnings("error::vcapp.TraceWarning")
@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=name_of)
def test_the_examples_run(page, tmp_path, monkeypatch, own_file, target):
    """Each page begins in an empty folder. A tutorial makes its own files, and gets no warning."""
    monkeypatch.chdir(tmp_path)
    namespace, tutorial = {"__name__": "example"}, page in TUTORIALS
    for language, title, code in BLOCK.findall(text_of(page)):
        if title:
            Path(title).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, name_of(page), "exec"), namespace)
        elif language == "sh":
            for arguments in filter(can_run, commands_in(code)):
                for name in () if tutorial else OWN_FILES.keys() & arguments[1:3]:
                    if not Path(name).exists():
                        shutil.copy(own_file(name), name)
                piped = own_file("packets.csv").read_bytes() if arguments[1:2] == ["-"] else None
                result = CliRunner().invoke(main, scaled_down(arguments, target), input=piped)
                assert result.exit_code == 0, (arguments, result.output)
                assert not (tutorial and "warning" in result.stderr), (arguments, result.stderr)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_commands_use_options_that_exist(page):
    lines = [*blocks(page, "sh"), *re.findall(r"`(vcapp [a-z][^`\n]*)`", text_of(page))]
    for name, *arguments in commands_in("\n".join(lines)):
        command = main.commands.get(name, main if name.startswith("-") else None)
        assert command is not None, f"there is no command {name}"
        used = {word.split("=")[0] for word in arguments if re.match(r"--?[a-z]", word)}
        assert used <= {"--help", *flags_of(command)}


def flags_of(command):
    options = [each for each in command.params if each.param_type_name == "option"]
    return {flag for option in options for flag in (*option.opts, *option.secondary_opts)}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in links_in(page):
        target = (page.parent / path).resolve() if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors_of(target), f"{path}#{anchor}"
        assert page not in MANUAL or target.is_relative_to(DOCS), f"the site has no {path}"


def test_every_page_is_in_the_navigation_and_on_the_home_page():
    pages = {page.relative_to(DOCS).as_posix() for page in MANUAL}
    assert set(re.findall(r"[\w/-]+\.md", text_of(ROOT / "mkdocs.yml"))) == pages
    listed = {"index.md", *(path for path, _ in links_in(DOCS / "index.md"))}
    listed |= {f"reference/{path}" for path, _ in links_in(DOCS / "reference/api.md")}
    assert pages - listed == set()


@pytest.mark.parametrize(
    ("term", "path"),
    [
        ("autocorrelation", "guides/vcapp.md"),
        ("interarrival time", "guides/reading-a-log.md"),
        ("copula", "background/method.md"),
        ("NORTA", "background/method.md"),
        ("MMPP", "guides/maps.md"),
        ("self-similar", "guides/vcapp.md"),
        ("diurnal", "guides/cycles.md"),
        ("seasonality", "guides/time-series.md"),
        ("synthetic data", "start/metrics.md"),
        ("load test", "start/load-testing.md"),
        ("KV cache", "guides/caches.md"),
        ("missing values", "guides/reading-a-log.md"),
    ],
)
def test_a_search_for_a_usual_term_finds_its_page(term, path):
    """The site's search weighs a heading 1,000 times the text. Among headings, a boost decides."""
    found = [page for page in MANUAL if any(term.lower() in line for line in headings_of(page))]
    boosted = [page for page in found if text_of(page).startswith("---\nsearch:\n  boost:")]
    assert (boosted or found) == [DOCS / path]


def test_the_readme_tests_as_ci_does():
    (command,) = [line for line in text_of(ROOT / "README.md").splitlines() if "pytest" in line]
    assert command in text_of(ROOT / ".ci/run").replace(" --quiet", "")


@pytest.mark.parametrize("name", main.commands)
def test_the_commands_page_has_every_option(name):
    page = text_of(DOCS / "reference/commands.md")
    assert f"`vcapp {name}" in page
    named = set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", page))
    assert flags_of(main.commands[name]) - named == set()


def test_the_reference_has_every_top_level_name_and_only_names_that_exist():
    pages = "".join(map(text_of, DOCS.glob("reference/api*.md")))
    names = re.findall(r"^::: (\S+)", pages, re.MULTILINE)
    assert {f"vcapp.{name}" for name in vcapp.__all__} - set(names) == set()
    assert [name for name in names if not pkgutil.resolve_name(name).__doc__] == []


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("reference/trace-files.md", [*READERS, *WRITERS]),
        ("index.md", PROJECT["project"]["optional-dependencies"]),
    ],
    ids=["formats", "extras"],
)
def test_lists_are_whole(page, names):
    assert [name for name in names if f"`{name}`" not in text_of(DOCS / page)] == []


def test_the_architecture_has_the_packages_in_order_and_only_modules_that_exist():
    page = text_of(DOCS / "architecture.md")
    contract = PROJECT["tool"]["importlinter"]["contracts"][0]
    packages = [layer.strip("()") for layer in reversed(contract["layers"])]
    assert re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE) == packages
    modules = re.findall(rf"`((?:{'|'.join(packages)})\.[\w.]+)`", page)
    paths = [ROOT / "vcapp" / module.replace(".", "/") for module in modules]
    assert [path for path in paths if not (path.is_dir() or path.with_suffix(".py").exists())] == []
