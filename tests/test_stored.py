"""A stored file of each format version and kind of model keeps its statistics.

``statistics.json`` in each folder holds what the files gave when they were written. Neither it nor
the files are ever written again. The same holds for the pickles and their ``expected.json``.
"""

import json
import pickle
import subprocess
import sys
from collections.abc import Mapping
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import vcapp
from vcapp.distributions import Distribution
from vcapp.io.model_files.codecs import CODECS
from vcapp.markov import LossModel
from vcapp.process import SeasonalVCAPP
from vcapp.report import Comparison
from vcapp.simulators import Stream

STORED = Path(__file__).resolve().parent / "stored"
FILES = sorted(path for path in STORED.glob("version-*/*") if path.name != "statistics.json")
PICKLES = sorted(STORED.glob("pickles-*/*.pickle"))


def statistics(model):
    """The numbers that describe a model, in a flat list."""
    if isinstance(model, Distribution):
        return [model.mean(), model.std(), *model.ppf([0.05, 0.55, 0.999])]
    if isinstance(model, Mapping):
        return [number for part in model.values() for number in statistics(part)]
    if isinstance(model, LossModel):
        return [*model.transitions.ravel(), *model.loss]
    if isinstance(model, SeasonalVCAPP):
        # Its own estimate spans a century, for which time zone libraries differ. A year does not.
        correlation = np.ravel(vcapp.trace.correlation(model.sample(8760, rng=0), [1, 2, 50]))
    else:
        correlation = np.ravel(model.correlation([1, 2, 50]))
    return [*correlation, *statistics(getattr(model, "marginals", {}))]


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_stored_file_keeps_its_statistics(path):
    expected = json.loads((path.parent / "statistics.json").read_text())[path.name]
    np.testing.assert_allclose(statistics(vcapp.load(path)), expected, rtol=1e-7, atol=1e-8)


def test_every_kind_of_model_has_a_stored_file():
    kinds = {json.loads(path.read_text())["type"] for path in FILES if path.suffix == ".json"}
    assert kinds == set(CODECS) - {"custom"}  # that one is in models/test_custom.py


def behaviour(thing):
    """What a pickled object gives for the seed 7."""
    match thing:
        case Distribution():
            return thing.rvs(5, rng=7).tolist()
        case LossModel():
            return np.flatnonzero(thing.sample(2000, rng=7)["lost"].values)[:10].tolist()
        case vcapp.VARMA():
            return thing.sample(3, rng=7).ravel().tolist()
        case vcapp.distributions.Series():
            return thing.means.tolist()
        case vcapp.Queue():
            return repr(thing)
        case Stream():
            return list(islice(thing, 3))
        case Comparison():
            assert thing.verdict in repr(thing) and "</html>" in thing.to_html()
            return thing.moments["trace"].tolist()
    sample = thing.sample(10_000, rng=7)
    return {name: sample[name].values[[0, 1, 4095, 4096, -1]].tolist() for name in sample.variables}


def flat(data):
    if isinstance(data, dict):
        return flat([[name, data[name]] for name in sorted(data)])
    return [x for item in data for x in flat(item)] if isinstance(data, list) else [data]


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_released_pickle_loads_and_gives_the_same_seeded_values(path):
    expected = json.loads((path.parent / "expected.json").read_text())[path.stem]
    found = behaviour(pickle.loads(path.read_bytes()))
    assert flat(found) == [
        x if isinstance(x, str) else pytest.approx(x, 1e-7) for x in flat(expected)
    ]


def test_a_moved_class_is_found_before_vcapp_is_imported():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).name)"
    data = (STORED / "pickles-1" / "map.pickle").read_bytes()
    done = subprocess.run([sys.executable, "-c", code], input=data, capture_output=True)
    assert done.stdout.startswith(b"MAP("), done.stderr
