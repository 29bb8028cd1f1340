"""Models from outside the package."""

import inspect
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pytest

import vcapp
from vcapp.models import FunctionSampler

FILE = """{"format": "vcapp", "version": 1, "type": "custom", "kind": "toy_models:OnOff",
"arguments": {"short": 0.5, "long": 2.0, "switch": 0.1}}"""


@dataclass(frozen=True)
class Given(vcapp.Model):
    """Whatever it is told to draw."""

    columns: Any
    variables = ("gap",)

    def sampler(self):
        return FunctionSampler(lambda state, size, rng: (self.columns, None))


def test_the_guides_model_is_short(toy):
    assert len(inspect.getsource(toy).splitlines()) < 40


def test_the_commands_find_an_installed_model(toy, tmp_path):
    (tmp_path / "m.json").write_text(FILE)
    folders = [str(Path(toy.__file__).parent), *sys.path]
    line = [sys.executable, "-m", "vcapp", "sample", str(tmp_path / "m.json"), "-n", "3", "-o", "-"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
    lines = subprocess.run(line, env=environment, capture_output=True, check=True).stdout.split()
    assert (lines[0], len(lines)) == (b"time,gap,size", 4)


@pytest.mark.parametrize("kind", ["this:s", "subprocess:Popen", "vcapp.models.base:Scaled"])
def test_a_file_imports_and_calls_nothing_else(tmp_path, kind):
    (tmp_path / "m.json").write_text(FILE.replace("toy_models:OnOff", kind))
    with pytest.raises(vcapp.InputError, match="import it before loading"):
        vcapp.load(tmp_path / "m.json")
    assert "this" not in sys.modules


def test_wrong_arguments_are_named(toy, tmp_path):
    (tmp_path / "m.json").write_text(FILE.replace("short", "brief"))
    with pytest.raises(vcapp.InputError, match="brief"):
        vcapp.load(tmp_path / "m.json")


def test_arguments_keep_their_types(tmp_path):
    inner = vcapp.MAP.poisson(2.0)
    given = {1: (np.eye(2), [inner, "text"]), "type": np.arange(3), "none": None}
    vcapp.save(Given(given), tmp_path / "m.json")
    found = vcapp.load(tmp_path / "m.json").columns
    assert list(found) == list(given) and type(found[1]) is tuple and found["none"] is None
    np.testing.assert_array_equal(found[1][0], np.eye(2), strict=True)
    np.testing.assert_array_equal(found["type"], np.arange(3), strict=True)
    assert (found[1][1][0].rate, found[1][1][1]) == (2.0, "text")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"gap": np.ones(3)}, "an array of 4096"),
        ({"gap": -np.ones(4096)}, "the gap -1"),
        ({"pause": np.ones(4096)}, "make them agree"),
    ],
)
def test_a_faulty_sampler_is_named(columns, message):
    with pytest.raises(vcapp.InputError, match=message):
        Given(columns).sample(10)


def test_a_map_takes_its_factor_with_or_without_the_variable():
    model = vcapp.MAP.poisson(4.0)
    scaled = [
        model.scaled(2),
        model.scaled(factor=2),
        model.scaled("gap", 2),
        model.scaled("gap", factor=2),
        model.scaled(variable="gap", factor=2),
    ]
    assert {each.rate for each in scaled} == {2.0}
