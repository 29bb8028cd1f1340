"""A stored file of each format version and kind of model keeps its statistics.

``statistics.json`` in each folder holds what the files gave when they were written. Neither it nor
the files are ever written again.
"""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pytest

import vcapp
from vcapp.distributions import Distribution
from vcapp.io.codecs import CODECS
from vcapp.markov import LossModel

STORED = Path(__file__).resolve().parent / "stored"
FILES = sorted(path for path in STORED.glob("*/*") if path.name != "statistics.json")


def statistics(model):
    """The numbers that describe a model, in a flat list."""
    if isinstance(model, Distribution):
        return [model.mean(), model.std(), *model.ppf([0.05, 0.55, 0.999])]
    if isinstance(model, Mapping):
        return [number for part in model.values() for number in statistics(part)]
    if isinstance(model, LossModel):
        return [*model.transitions.ravel(), *model.loss]
    correlation = np.ravel(model.correlation([1, 2, 50]))
    return [*correlation, *statistics(getattr(model, "marginals", {}))]


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_stored_file_keeps_its_statistics(path):
    expected = json.loads((path.parent / "statistics.json").read_text())[path.name]
    np.testing.assert_allclose(statistics(vcapp.load(path)), expected, rtol=1e-7, atol=1e-8)


def test_every_kind_of_model_has_a_stored_file():
    kinds = {json.loads(path.read_text())["type"] for path in FILES if path.suffix == ".json"}
    assert kinds == set(CODECS)
