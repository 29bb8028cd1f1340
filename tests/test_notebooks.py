"""Every notebook runs from top to bottom, and is committed in a state that a git host can show."""

import base64
import re
import sys
from pathlib import Path

import pytest

nbformat = pytest.importorskip("nbformat")
nbclient = pytest.importorskip("nbclient")

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
OWN_FILE = "FILE = None"
LOCAL_PATH = re.compile(r"/(home|Users|root|tmp|var|work|usr|opt)/|\b[A-Z]:\\|site-packages")

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def read(path):
    return nbformat.read(path, as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def pictures(notebook):
    return [o.data["image/png"] for o in outputs(notebook) if "image/png" in o.get("data", {})]


def complaints(notebook):
    return [o for o in outputs(notebook) if o.output_type == "error" or o.get("name") == "stderr"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a notebook in an empty folder with this interpreter, whatever kernels are installed."""
    from jupyter_client import AsyncKernelManager
    from jupyter_client.kernelspec import KernelSpecManager

    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / ".ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)

    def execute(notebook):
        # With no folders to search, the only kernel is ipykernel's own.
        manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        assert manager.kernel_spec.argv[0] == sys.executable
        resources = {"metadata": {"path": str(tmp_path)}}
        client = nbclient.NotebookClient(notebook, manager, timeout=600, resources=resources)
        return client.execute(cleanup_kc=True)

    return execute


def test_the_readme_lists_every_notebook():
    listed = re.findall(r"\]\(([^)]+\.ipynb)\)", (ROOT / "notebooks" / "README.md").read_text())
    assert listed == [path.name for path in NOTEBOOKS] != []


@each_notebook
def test_it_runs_from_top_to_bottom(path, run):
    fresh = run(read(path))
    assert complaints(fresh) == []
    assert len(pictures(fresh)) == len(pictures(read(path)))


@each_notebook
def test_it_is_committed_with_its_pictures(path):
    notebook = read(path)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert len(pictures(notebook)) >= 2
    assert all(base64.b64decode(each).startswith(b"\x89PNG") for each in pictures(notebook))
    assert complaints(notebook) == []
    assert path.stat().st_size < 500 * 1024


@each_notebook
def test_it_is_committed_with_nothing_local(path):
    notebook = read(path)
    assert code_cells(notebook)[0].source.startswith(OWN_FILE)
    for output in outputs(notebook):
        output.get("data", {}).pop("image/png", None)
    text = nbformat.writes(notebook)
    assert LOCAL_PATH.search(text) is None
    assert str(ROOT) not in text


def test_one_line_takes_a_real_trace(traces, run):
    notebook = read(NOTEBOOKS[0])
    synthetic = pictures(notebook)
    code_cells(notebook)[0].source = f"FILE = {str(traces / 'azure-llm-conv.csv')!r}"
    real = pictures(run(notebook))
    assert len(real) == len(synthetic)
    assert set(real).isdisjoint(synthetic)
