import json
from functools import reduce
from operator import getitem
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import vcapp
from vcapp import VARMA, VCAPP, DiscretePhaseType, HyperErlang, InputError, PhaseType
from vcapp.distributions import (
    Discrete,
    Empirical,
    ErlangMixture,
    PhaseTypeMixture,
    ScipyDistribution,
)
from vcapp.io.model_files.codecs import CODECS
from vcapp.trace import demo_trace

SCHEMA = json.loads((Path(__file__).parents[2] / "io" / "model.schema.json").read_text())
BODY = HyperErlang([1 / 3, 2 / 3], [2, 1000], [np.pi, 1e-7])
MARGINALS = {
    "gap": BODY,
    "b": PhaseType([0.3, 0.7], [[-2, 1 / 3], [0, -1]]),
    "c": DiscretePhaseType([0.5, 0.5], [[0.1, 0.6], [0, 0.3]]),
    "Größe": Discrete([0, 1], [0.1, 0.9], ["=1+1", 'é"']),
    "e": Discrete([-1.5, 7], [0.4, 0.6]),
    "f": ErlangMixture(HyperErlang([1], [3], [0.1]), [0, 64], [0.1, 0.2], -3.0, True),
}
BASE = VARMA([0.5 * np.eye(6) + 0.01], [np.eye(6, k=1) / 3], np.eye(6))
FURTHER = [
    PhaseTypeMixture(MARGINALS["b"], [0], [0.1], 0.5, True),
    Empirical([0, 1, 1.5], [0, 1.5, 4], [0.2, 0.3, 0.5]),
    ScipyDistribution("johnsonsu", {"a": 1 / 3, "b": 2}),
    ScipyDistribution("lognorm", {"s": 0.5, "scale": 30}, zeros=0.1, rounded=True),
]


@pytest.fixture(scope="module")
def fitted():
    return vcapp.fit(demo_trace(5000), lags=2)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


def round_trip(model, path):
    vcapp.save(model, path)
    text = path.read_bytes()
    jsonschema.validate(json.loads(text), SCHEMA)
    loaded = vcapp.load(path)
    vcapp.save(loaded, path)
    assert path.read_bytes() == text
    assert type(loaded) is type(model)
    return loaded


def test_a_fitted_model_survives(fitted, path):
    loaded = round_trip(fitted, path)
    assert loaded.sample(5000, rng=1).identical(fitted.sample(5000, rng=1))
    assert str(loaded.diagnostics) == str(fitted.diagnostics)


def test_every_kind_of_marginal_survives(path):
    model = VCAPP(MARGINALS, BASE, {"gap": "quantile"})
    loaded = round_trip(model, path)
    assert loaded.sample(1000, rng=1).identical(model.sample(1000, rng=1))
    assert loaded.coupling == model.coupling
    assert "          [0.0, -1.0]\n" in path.read_text(encoding="utf-8")


@pytest.mark.parametrize("marginal", MARGINALS.values(), ids=list(MARGINALS))
def test_a_bare_distribution_survives(marginal, path):
    assert_array_equal(round_trip(marginal, path).rvs(50, rng=1), marginal.rvs(50, rng=1))


@pytest.mark.parametrize(
    "base", [BASE, VARMA([], [], [[2.0]]), VARMA.from_state_space(BASE.state_space)]
)
def test_a_bare_base_survives(base, path):
    assert_array_equal(round_trip(base, path).sample(50, rng=1), base.sample(50, rng=1))


@pytest.mark.parametrize("marginal", FURTHER, ids=repr)
def test_further_marginals_survive_in_a_model(marginal, path):
    model = VCAPP({"x": marginal}, VARMA([0.5], [], 1))
    assert round_trip(model, path).sample(99, rng=1).identical(model.sample(99, rng=1))


def test_every_exported_distribution_has_a_codec():
    module = vcapp.distributions
    classes = {c for name in module.__all__ if isinstance(c := getattr(module, name), type)}
    kinds = {c for c in classes if module.Distribution in c.__mro__[1:]}
    assert kinds <= {codec.cls for codec in CODECS.values()}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"type": "scipy", "family": "describe", "parameters": {}}, "family must name"),
        ({"type": "phase_type", "alpha": [0] * 1025, "generator": []}, "at most 1,024"),
        ({"type": "varma", "ar": [[[0]]] * 4097, "ma": [], "cov": [[1]]}, "at most 4,096"),
        ({"type": "vcapp", "base": [[]] * 2_000_000}, "2,000,000 lists"),
    ],
)
def test_what_is_too_large_or_no_family_is_refused(content, message, path):
    path.write_text(json.dumps({"format": "vcapp", "version": 1, **content}))
    with pytest.raises(InputError, match=message):
        vcapp.load(path)


def test_the_schema_has_the_fields_of_each_codec():
    for tag, codec in CODECS.items():
        assert set(SCHEMA["$defs"][tag]["properties"]) == {"type", *codec.fields}


def test_only_models_are_saved(path):
    with pytest.raises(InputError, match="a dict cannot be saved"):
        vcapp.save({}, path)
    assert not path.exists()


@pytest.mark.parametrize(
    ("keys", "value", "message", "against_schema"),
    [
        (["version"], 2, "version 2, which is newer.*upgrade", True),
        (["version"], "1", "version is '1'", True),
        (["format"], "other", "not a vcapp model", True),
        (["extra"], 1, "unknown field 'extra'", True),
        (["base", "extra"], 1, "base has the unknown field 'extra'", True),
        (["diagnostics", "extra"], 1, "diagnostics has the unknown field 'extra'", True),
        (["variables", 0, "marginal", "type"], "map", "marginal has the type 'map'", True),
        (["variables", 0, "coupling"], "other", "'other'", True),
        (["base", "cov", 0, 0], "1", r"base.cov\[0\]\[0\] must be a number", True),
        (["base", "cov", 0, 0], float("nan"), "NaN", False),
        (["base", "ar", 0, 0, 0], 3, "base: the base is unstable", False),
        (["variables", 1, "name"], "gap", "distinct names", False),
        (
            ["variables", 0, "marginal"],
            {"type": "phase_type", "alpha": [1], "generator": [[1]]},
            r"variables\[0\].marginal: row 0 of generator",
            False,
        ),
    ],
)
def test_an_edited_file_is_refused(fitted, path, keys, value, message, against_schema):
    vcapp.save(fitted, path)
    document = json.loads(path.read_text())
    reduce(getitem, keys[:-1], document)[keys[-1]] = value
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"model.json: .*{message}"):
        vcapp.load(path)
    assert jsonschema.Draft202012Validator(SCHEMA).is_valid(document) != against_schema


def places(node, keys=()):
    children = (
        node.items()
        if isinstance(node, dict)
        else enumerate(node[:1])
        if isinstance(node, list)
        else ()
    )
    for key, child in children:
        yield (*keys, key)
        yield from places(child, (*keys, key))


def test_a_wrong_type_anywhere_is_an_input_error(fitted, path):
    vcapp.save(fitted, path)
    text = path.read_text()
    for keys in places({k: v for k, v in json.loads(text).items() if k != "diagnostics"}):
        for value in (None, {}, [[["x"]]], 10**400):
            document = json.loads(text)
            reduce(getitem, keys[:-1], document)[keys[-1]] = value
            path.write_text(json.dumps(document))
            with pytest.raises(InputError):
                vcapp.load(path)


def test_a_file_cut_anywhere_is_called_truncated(fitted, path):
    vcapp.save(fitted, path)
    text = path.read_bytes()
    for end in [*range(1, len(text) - 2, 97), len(text) - 2]:
        path.write_bytes(text[:end])
        with pytest.raises(InputError, match="truncated"):
            vcapp.load(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"gap,size\n1,2\n", "not a vcapp model"),
        (b"\x80\x04\x95pickle", "not a vcapp model"),
        (b"[1, 2]", "not a vcapp model"),
        (b"[" * 100_000, "not a vcapp model"),
        (b'{"format": "vcapp", "version": 1,, }', "damaged.*line 1"),
        (b'{"format": "vcapp", "version": 1, "version": 1}', "'version' appears 2 times"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_foreign_files(path, content, message):
    path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        vcapp.load(path)
