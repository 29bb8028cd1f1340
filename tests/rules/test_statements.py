"""What a rule means for single rows, and how it is read from text and stored."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vcapp import InputError
from vcapp.io.model_files.kinds.rules_codec import read_rules, rules_as_data
from vcapp.rules import (
    Boolean,
    Bounds,
    Category,
    Follows,
    MultipleOf,
    Never,
    OneHot,
    OneOf,
    Order,
    Sum,
    SumLimit,
    When,
)
from vcapp.rules.base import factorized
from vcapp.rules.parsing import as_rule

NAMES = ["a", "b", "c", "a b", "size (kB)", "is"]
NAN = np.nan

#: A rule, rows of (a, b, c) that keep it, and rows that break it.
MEANINGS = [
    (Bounds("a", 0, 1), [[0], [1], [NAN]], [[-1e-9], [2]]),
    (MultipleOf("a", 0.01), [[0.07], [-1234567.89], [NAN]], [[0.075]]),
    (OneOf("a", [200, 404]), [[200.0], [NAN]], [[302]]),
    (Boolean("a"), [[True], [0], [NAN]], [[2]]),
    (Category("a", ["y", "x"], True), [["x"], [None]], [["z"]]),
    (Order("a", "b"), [[1, 1], [NAN, 0], [5, None]], [[2, 1]]),
    (Order("a", "b", True), [[0, 1]], [[1, 1]]),
    (SumLimit(["a", "b"], 0.3), [[0.1, 0.2], [NAN, 9]], [[0.2, 0.2]]),
    (SumLimit(["a", "b"], "c"), [[1, 2, 3]], [[1, 2, 2]]),
    (Sum("c", ["a", "b"]), [[0.1, 0.2, 0.3], [1, NAN, 7]], [[1, 2, 4]]),
    (Sum("b", ["a"], -40, 0.5), [[100, 60.5]], [[100, 61]]),
    (Sum(100, ["a", "b"]), [[30, 70]], [[30, 69]]),
    (OneHot(["a", "b", "c"]), [[0, 1, 0], [NAN, 0, 0]], [[0, 0, 0], [1, 1, 0], [2, -1, 0]]),
    (Follows("b", "a", {"x": 1, "y": 2}), [["x", 1], ["new", 2], ["x", None]], [["x", 2]]),
    (When("a", "x", "b", 0), [["x", 0], ["y", 0], ["x", NAN]], [["x", 1]]),
    (When("a", "x", "b", 0, "only"), [["x", 1], [None, 0]], [["y", 0]]),
    (When("a", None, "b", None, "never"), [[None, 1], ["x", NAN]], [[None, NAN]]),
    (Never("a", "b", [("x", 1), ("y", 2)]), [["x", 2], ["z", 1]], [["x", 1], ["y", 2]]),
]
RULES = [rule for rule, _, _ in MEANINGS]


@pytest.mark.parametrize(("rule", "good", "bad"), MEANINGS, ids=map(str, RULES))
def test_which_rows_keep_a_rule(rule, good, bad):
    columns = dict(zip("abc", np.array(good + bad, dtype=object).T, strict=False))
    assert rule.holds(columns).tolist() == [True] * len(good) + [False] * len(bad)


def test_every_rule_comes_back_from_a_file():
    assert list(read_rules(json.loads(json.dumps(rules_as_data(RULES))), "rules")) == RULES


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"rule": "magic"}, "must be an object"),
        ({"rule": "order", "smaller": "a"}, "larger"),
        ({"rule": "order", "smaller": "a", "larger": "a"}, "each variable once"),
        ({"rule": "bounds", "variable": "a", "low": 2, "high": 1}, "in order"),
        ({"rule": "multiple_of", "variable": "a", "step": 0}, "step must be"),
        ({"rule": "one_of", "variable": "a", "values": []}, "at least one"),
        ({"rule": "follows", "variable": "a", "source": "b", "table": [[1]]}, "pairs"),
    ],
)
def test_a_damaged_rule_is_refused_with_its_place(data, words):
    with pytest.raises(InputError, match=rf"rules\[0\].*{words}"):
        read_rules([data], "rules")


@pytest.mark.parametrize(
    "rule", [r for r in RULES if not isinstance(r, Category | Follows | Never)], ids=str
)
def test_a_printed_rule_reads_as_itself(rule):
    assert as_rule(str(rule), NAMES) == rule


@pytest.mark.parametrize(
    ("text", "rule"),
    [
        ("b>=a", Order("a", "b")),
        ("a b ≤ size (kB)", Order("a b", "size (kB)")),
        ("4_096 >= a + b", SumLimit(["a", "b"], 4096)),
        ("a + b == c", Sum("c", ["a", "b"])),
        ("100 >= a >= -1e3", Bounds("a", -1000, 100)),
        ("a > 0", Bounds("a", 5e-324)),
        ("a is a whole number", MultipleOf("a", 1)),
        ("a is 'x', \"y\" or 'a <= b'", OneOf("a", ["x", "y", "a <= b"])),
        ("is is 0 where a is 304 or 204", When("a", [204, 304], "is", 0)),
    ],
)
def test_other_spellings(text, rule):
    assert as_rule(text, NAMES) == rule


@pytest.mark.parametrize(
    "text", ["", "a", "a <= d", "a * 2 <= b", "a <= b <= c", "a - b <= 3", "a is x", "a < 1e999 b"]
)
def test_other_text_is_refused_with_examples(text):
    with pytest.raises(InputError, match="'a <= b'"):
        as_rule(text, NAMES)


def test_text_is_never_evaluated(tmp_path):
    with pytest.raises(InputError):
        as_rule(f"a <= open({str(tmp_path / 'made')!r}, 'w')", NAMES)
    assert not list(tmp_path.iterdir())


WORDS = "a b c <= < > = + , is or where never only missing within has decimals 0 -2 1.5 1e999 'x'"


@given(st.lists(st.lists(st.sampled_from(WORDS.split()), max_size=7), min_size=30, max_size=30))
def test_any_text_gives_a_rule_or_an_input_error(texts):
    for words in texts:
        try:
            rule = as_rule(" ".join(words), "abc")
        except InputError:
            continue
        assert set(rule.variables) == set(words) & set("abc")


def test_labels_are_told_apart_by_value_even_if_there_are_very_many():
    numbers = np.random.default_rng(0).integers(20_000, size=60_000)
    labels = np.array([None, *map(str, range(1, 20_000))], dtype=object)[numbers]
    labels[::7] = [label and "".join(label) for label in labels[::7]]
    codes, seen = factorized(labels)
    assert len(seen) == len(set(seen)) and (np.array([*seen, None], object)[codes] == labels).all()
