import numpy as np
import pytest

import vcapp
from vcapp.trace import demo_trace


@pytest.fixture(scope="session")
def trace_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("studio") / "packets.csv"
    vcapp.write_trace(demo_trace(6000), path)
    return path


@pytest.fixture(scope="session")
def hostile_trace():
    """Names that are markup, TeX and Python, and a column of labels that are too."""
    trace = demo_trace(3000)
    labels = np.array(["<img src=y>", "$$x$$", "plain"], dtype=object)
    return vcapp.as_trace(
        {
            "gap": trace.gap.values,
            "<img src=x>": trace["size"].values,
            "$$a$$ '\"\\); import os #": labels[np.random.default_rng(0).integers(3, size=3000)],
        }
    )


@pytest.fixture
def built_by(tmp_path):
    """The model file of the model that a program builds."""

    def run(program, **names):
        exec(compile(program, "fit_model.py", "exec"), names)
        vcapp.save(names["model"], tmp_path / "built.json")
        return (tmp_path / "built.json").read_bytes()

    return run
