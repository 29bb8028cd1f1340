"""Every kind of model, for the conformance suite. A new kind is one more entry of ``KINDS``."""

import importlib
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import vcapp
from vcapp.cycles import Profiled, RateProfile
from vcapp.cycles.mix import RowMix
from vcapp.cycles.periods import Period
from vcapp.distributions import Discrete
from vcapp.models import Independent, ModelCollection
from vcapp.models.collection import Outcome
from vcapp.process import SeasonalVCAPP
from vcapp.process.regular.seasons import Seasons, interpolated, score_table
from vcapp.rules import Ruled

GUIDE = Path(__file__).parents[2] / "docs" / "guides" / "new-model.md"
GAPS = vcapp.HyperErlang([0.7, 0.3], [2, 1], [8.0, 0.5])
SIZES = Discrete([40, 576, 1500], [0.5, 0.2, 0.3])
METHODS = Discrete([0, 1], [0.7, 0.3], ["get", "put"])
MIX = [[1.3, 0.8, 0.5], [0.5, 1, 2]]


def coupled(marginals):
    k = len(marginals)
    return vcapp.VCAPP(marginals, vcapp.VARMA([0.5 * np.eye(k) + 0.1], None, np.eye(k)))


def collection(toy):
    streams = [
        Outcome("ann", 100, coupled({"gap": GAPS, "size": SIZES})),
        Outcome("bob", 100, vcapp.MAP.poisson(0.02), constants={"size": 64}),
        Outcome("cron", 100, coupled({"size": SIZES}), constants={"gap": 3.0}),
        Outcome("rare", 2, reason="too few events"),
    ]
    return ModelCollection("user", ["gap", "size"], streams)


def regimes(toy):
    trace = coupled({"gap": GAPS, "size": SIZES, "method": METHODS}).sample(3000, rng=0)
    return vcapp.fit_regimes(trace)


def seasonal(toy):
    wave = np.sin(np.arange(8) * np.pi / 4)
    profile = np.array([np.outer([0.5, -0.4, 0.3], wave), np.outer([0.2, 0, 0], wave)])
    phases = np.arange(16) / 16
    tables = [
        score_table(m, np.exp(s)) for m, s in zip(*interpolated(profile, phases), strict=True)
    ]
    seasons = Seasons([Period(steps=16)], [profile], np.stack(tables, axis=1))
    return SeasonalVCAPP(coupled({"gap": GAPS, "size": SIZES, "method": METHODS}), seasons)


KINDS = {
    "seasonal": seasonal,
    "vcapp": lambda toy: coupled({"gap": GAPS, "size": SIZES, "method": METHODS}),
    "regimes": regimes,
    "map": lambda toy: vcapp.MAP([[-10, 0], [0, -1]], [[9, 1], [0.1, 0.9]]),
    "collection": collection,
    "independent": lambda toy: Independent({"gap": stats.expon(), "method": METHODS}),
    "scaled": lambda toy: toy.OnOff().scaled("size", 1.5).with_rate(3),
    "ruled": lambda toy: Ruled(
        coupled({"gap": GAPS, "size": SIZES, "sent": stats.uniform(0, 100), "method": METHODS}),
        ["sent <= size", "sent has 1 decimal", "size is never 40 where method is 'put'"],
    ),
    "profiled": lambda toy: Profiled(
        coupled({"gap": GAPS, "size": SIZES, "method": METHODS}),
        RateProfile([0, 20, 45], [3.0, 0.0, 1.0], 60, levels=[[0.8], [1.2]], dated=True),
        RowMix([(0, "size", 100), (1, "method", 0.5)], {"method": ["get", "put"]}, MIX),
    ),
    "sessions": lambda toy: vcapp.fit_sessions(vcapp.sessions.demo_shop(300)),
    "the guide's": lambda toy: toy.OnOff(switch=0.1),
}


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    """The guide's first example, as the module of an installed package."""
    folder = tmp_path_factory.mktemp("site")
    code = re.search(r"```python\n(.*?)```", GUIDE.read_text(encoding="utf-8"), re.DOTALL)[1]
    (folder / "toy_models.py").write_text(code)
    record = folder / "toy-1.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: toy\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[vcapp.models]\non_off = toy_models:OnOff\n")
    sys.path.append(str(folder))
    yield importlib.import_module("toy_models")
    sys.path.remove(str(folder))


@pytest.fixture(scope="session", params=KINDS)
def model(request, toy):
    return KINDS[request.param](toy)


@pytest.fixture(scope="session")
def all_models(toy):
    return [make(toy) for make in KINDS.values()]
