"""The manual is true: its examples run, its commands parse, and it leaves nothing out."""

import pkgutil
import re
import shlex
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

import vcapp
from vcapp.cli import main
from vcapp.io.formats.registry import READERS, WRITERS

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
MANUAL = sorted(DOCS.rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
TUTORIAL = DOCS / "tutorial.md"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return [code for kind, code in BLOCK.findall(text_of(page)) if kind == language]


def commands_in(script):
    """The arguments of each call of vcapp in a shell script."""
    calls = re.findall(r"(?:^|[|&] )vcapp ([^|&>\n]*)", script.replace("\\\n", ""), re.MULTILINE)
    return [shlex.split(call, comments=True) for call in calls]


def links_in(page):
    prose = re.sub(r"`[^`\n]*`", "code", BLOCK.sub("", text_of(page)))
    return re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.filterwarnings("error::vcapp.TraceWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name_of)
def test_the_examples_run(page, tmp_path, monkeypatch):
    """Each page begins in an empty folder. Only the tutorial makes the files that commands need."""
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for language, code in BLOCK.findall(text_of(page)):
        if language == "python":
            exec(compile(code, name_of(page), "exec"), namespace)
        elif language == "sh" and page == TUTORIAL:
            for arguments in commands_in(code):
                result = CliRunner().invoke(main, arguments)
                assert (result.exit_code, "warning" in result.stderr) == (0, False), result.output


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


def test_every_page_is_in_the_navigation_and_the_readme():
    pages = {page.relative_to(DOCS).as_posix() for page in MANUAL}
    assert set(re.findall(r"[\w/-]+\.md", text_of(ROOT / "mkdocs.yml"))) == pages
    listed = {path.removeprefix("docs/") for path, _ in links_in(ROOT / "README.md")}
    listed |= {f"reference/{path}" for path, _ in links_in(DOCS / "reference/api.md")}
    assert pages - listed == set()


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
