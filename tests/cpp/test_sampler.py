"""The C++ sampler against the Python models' exact figures."""

import re
import zlib
from pathlib import Path
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from scipy import stats

import vcapp
from vcapp import VARMA, VCAPP, DiscretePhaseType, HyperErlang, PhaseType
from vcapp._compiled.random_streams import next_word
from vcapp.distributions import Discrete, Empirical
from vcapp.markov import MAP
from vcapp.simulators import export
from vcapp.trace import demo_trace, make_trace

LIBRARY = Path(__file__).resolve().parents[2] / "io" / "cpp"
KEPT = Path(__file__).parent / "version-1"
BATCHES, SIZE = 32, 8192

BRANCHES = HyperErlang([0.5, 0.3, 0.2], [1, 4, 2500], [4.0, 3.0, 900.0])
ACYCLIC = PhaseType([0.6, 0.3, 0.1], [[-1, 0.5, 0.2], [0, -3, 1], [0, 0, -7]])
CYCLIC = PhaseType([1, 0, 0], [[-3, 3, 0], [0, -3, 3], [1.5, 0, -3]])
STEPS = DiscretePhaseType([0.5, 0.5, 0], [[0.8, 0.1, 0], [0, 0.3, 0.5], [0, 0, 0]])
LOOPS = DiscretePhaseType([1, 0], [[0.2, 0.7], [0.5, 0.1]])
KINDS = Discrete([0, 1], [0.7, 0.3], ["get", "put"])
AR = VARMA([[[0.7]]], None, [[4.0]])
# Asymmetric, with unequal variances, so that a transposed or unscaled matrix shows.
VAR = VARMA([[[0.5, 3.0], [0.0, 0.3]], [[0.1, 0.0], [-0.02, 0.2]]], None, [[100, -3], [-3, 1]])
MIXED = VARMA([[[0.8, 1.0], [0.0, -0.4]]], [[[0.3, 0.0], [0.2, 1.5]]], [[25, 2], [2, 1]])


@numba.njit
def _next_word(state):
    return next_word(state)


def fitted(rounded):
    values = np.random.default_rng(0).lognormal(3, 0.7, 4000) + 10
    values[:800], values[800:1000] = 0, 64
    return vcapp.fit_distribution(np.round(values) if rounded else values)


def one(marginal, coupling, base=AR):
    return VCAPP({"x": marginal}, base, coupling)


MODELS = {
    "hyper-Erlang series": lambda: one(BRANCHES, "series"),
    "hyper-Erlang quantile": lambda: one(BRANCHES, "quantile"),
    "hyper-Erlang branch_quantile": lambda: one(BRANCHES, "branch_quantile"),
    "acyclic series": lambda: one(ACYCLIC, "series"),
    "cyclic quantile": lambda: one(CYCLIC, "quantile"),
    "discrete series": lambda: one(STEPS, "series"),
    "discrete quantile": lambda: one(LOOPS, "quantile"),
    "labels": lambda: one(KINDS, "auto"),
    "atoms series": lambda: one(fitted(False), "series"),
    "atoms quantile": lambda: one(fitted(False), "quantile"),
    "rounded series": lambda: one(fitted(True), "series"),
    "rounded quantile": lambda: one(fitted(True), "quantile"),
    "rounded branch_quantile": lambda: one(fitted(True), "branch_quantile"),
    "empirical": lambda: one(Empirical([-1, 2, 5], [1, 2, 9], [0.5, 0.2, 0.3]), "quantile"),
    "scipy continuous": lambda: one(stats.t(12, loc=-3), "quantile"),
    "scipy discrete": lambda: one(stats.skellam(3, 5), "quantile"),
    "VAR": lambda: VCAPP({"gap": BRANCHES, "size": stats.lognorm(0.5)}, VAR),
    "VARMA": lambda: VCAPP({"gap": stats.expon(), "size": STEPS}, MIXED),
    "singular": lambda: VCAPP({"a": BRANCHES, "b": STEPS}, VARMA(None, None, np.ones((2, 2)))),
    "fitted": lambda: vcapp.fit(demo_trace(20_000), lags=10, order="auto"),
    "MAP": lambda: MAP([[-9, 1], [0.2, -1]], [[7.5, 0.5], [0.1, 0.7]]),
    "MAP with lines": lambda: MAP.from_moments(2.0, 0.3, -0.2),
}


@pytest.fixture
def in_cpp(driver, tmp_path):
    """A model's events from the C++ sampler, as (events, variables)."""

    def sample(model, n, generator="64"):
        export(model, tmp_path / "model.vcapp")
        return np.frombuffer(driver("sample", tmp_path / "model.vcapp", generator, n)).reshape(
            n, -1
        )

    return sample


def assert_marginal_agrees(marginal, values):
    points = np.unique(marginal.ppf([0.002, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.998]))
    shares = (values.reshape(BATCHES, -1, 1) <= points).mean(axis=1)
    exact = marginal.cdf(points)
    # A tail too rare to occur gives the batches no spread, but still has the binomial error.
    error = np.maximum(stats.sem(shares), np.sqrt(exact * (1 - exact) / len(values)))
    assert (np.abs(shares.mean(axis=0) - exact) <= 5 * error + 1e-12).all()
    assert marginal.support()[0] <= values.min() and values.max() <= marginal.support()[1]
    assert not marginal.integer or (values == np.round(values)).all()


@pytest.fixture
def assert_agrees(assert_sample_agrees):
    def check(model, values):
        trace = make_trace(dict(zip(model.variables, values.T, strict=True)))
        for name, marginal in model.marginals.items():
            assert_marginal_agrees(marginal, trace[name].values)
        stand_in = SimpleNamespace(
            marginals=model.marginals, correlation=model.correlation, sample=lambda n, rng: trace
        )
        assert_sample_agrees(stand_in, 5, BATCHES, SIZE)

    return check


@pytest.mark.filterwarnings("ignore::vcapp.FitWarning")  # the model is judged, not its fit
@pytest.mark.parametrize("name", MODELS)
def test_marginals_and_correlations_are_the_exact_ones(name, in_cpp, assert_agrees):
    model = MODELS[name]()
    for generator in "64", "fast":  # event by event, and in blocks
        assert_agrees(model, in_cpp(model, BATCHES * SIZE, generator))


@pytest.mark.parametrize("generator", ["32", "minstd", "uniform"])
def test_any_generator_will_do(generator, in_cpp, assert_agrees):
    model = MODELS["VAR"]()
    assert_agrees(model, in_cpp(model, BATCHES * SIZE, generator))


@pytest.mark.parametrize("generator", ["64", "uniform", "fast"])
def test_normal_numbers_are_right_far_into_the_tails(generator, driver):
    counts = np.array(driver("normals", generator, 4_000_000).split(), dtype=int)
    shares = np.diff(stats.norm.cdf([-np.inf, *np.linspace(-5, 5, 41), np.inf]))
    low, high = stats.binom(counts.sum(), shares).interval(1 - 1e-5)
    assert ((low <= counts) & (counts <= high)).all()


@pytest.mark.parametrize(
    "marginal", [BRANCHES, ACYCLIC, CYCLIC, STEPS, LOOPS, KINDS, stats.norm(), Discrete([3], [1])]
)
def test_a_distribution_gives_independent_values(marginal, in_cpp):
    values = in_cpp(marginal, BATCHES * 4096)[:, 0]
    assert_marginal_agrees(vcapp.distributions.as_distribution(marginal), values)
    centred = values - values.mean()
    assert abs(centred[1:] @ centred[:-1]) <= 5 * values.var() * np.sqrt(len(values))


@pytest.mark.parametrize("name", ["VAR", "VARMA", "MAP"])
def test_the_first_event_is_stationary(name, driver, tmp_path):
    model, n = MODELS[name](), BATCHES * 1024
    export(model, tmp_path / "model")
    firsts = np.frombuffer(driver("firsts", tmp_path / "model", n)).reshape(n, -1)
    for marginal, values in zip(model.marginals.values(), firsts.T, strict=True):
        assert_marginal_agrees(marginal, values)


@pytest.mark.parametrize(
    ("poles", "zeros"),
    [
        ([0.9999, 0.999, 0.99, 0.9], [0.9997, 0.997, 0.97]),
        ([0.999, 0.99], []),
        ([0.9999, 0.9998, 0.999, 0.997, 0.96], []),
    ],
)
def test_bases_with_poles_near_one_stay_standard_normal(poles, zeros, in_cpp):
    ma = np.poly(zeros)[1:, None, None] if zeros else None
    base = VARMA(-np.poly(poles)[1:, None, None], ma, [[1.0]])
    for generator in "64", "fast":
        assert np.abs(in_cpp(one(stats.norm(), "quantile", base), 50_000, generator)).max() < 6


@pytest.mark.parametrize(("k", "lags", "mixed"), [(3, 1, True), (17, 2, False), (90, 5, True)])
def test_blocks_follow_the_base_of_any_shape(k, lags, mixed, in_cpp):
    """The last base is too large for leaps."""
    ar = np.zeros((lags, k, k))
    ar[-1] = 0.6 * np.roll(np.eye(k), 1, axis=0)
    base = VARMA(ar, 0.3 * ar if mixed else None, np.eye(k))
    model = VCAPP(dict.fromkeys(map(str, range(k)), stats.norm()), base)
    values = in_cpp(model, n := 2048, "fast")
    found = (values[:-lags] * np.roll(values[lags:], -1, axis=1)).mean()
    assert abs(found - model.correlation(lags)[lags, 0, 1]) < 5 * 2.5 / np.sqrt(n * k)


def test_the_fast_generator_is_xoshiro256_plus_plus(driver):
    """Against Python's, from the first four words of SplitMix64 with the seed 1234567."""
    words = [6457827717110365317, 3203168211198807973, 9817491932198370423, 4593380528125082431]
    state, expected = tuple(np.array(words, np.uint64)), []
    for _ in range(20):
        word, state = _next_word(state)
        expected.append(int(word))
        state = tuple(np.array(state, np.uint64))
    assert list(map(int, driver("words", 1234567, 20).split())) == expected


def test_a_branch_too_narrow_for_an_accurate_quantile_still_runs(in_cpp):
    marginal = HyperErlang([0.5, 0.5], [1, 10**9], [1.0, 1e8])
    assert_marginal_agrees(marginal, in_cpp(one(marginal, "branch_quantile"), 65_536)[:, 0])


def test_names_and_labels_stay_text(driver, tmp_path):
    texts = ["", "a b", '"); exit(1); //', "x\nend 1\n", "%41\\", "größe 大", "\0", ')"']
    labels = Discrete(range(len(texts)), np.full(len(texts), 1 / len(texts)), texts)
    export(VCAPP({texts[2]: labels, texts[3]: BRANCHES}, VAR), tmp_path / "model")
    found = [part.decode() for part in driver("names", tmp_path / "model").split(b"\xff")]
    assert found == [texts[2], *texts, texts[3], ""]
    assert re.fullmatch(r'[\w\s"%.+~-]+', (tmp_path / "model").read_text(), flags=re.ASCII)


def test_the_interface(driver):
    assert driver("interface", KEPT / "coupled.vcapp") == b""


def test_files_of_version_1_keep_their_meaning(driver):
    gap, size, kind = (
        np.frombuffer(driver("sample", KEPT / "coupled.vcapp", "64", 131_072)).reshape(-1, 3).T
    )
    assert_marginal_agrees(BRANCHES, gap)
    assert_marginal_agrees(STEPS, size)
    assert_marginal_agrees(KINDS, kind)
    gaps = np.frombuffer(driver("sample", KEPT / "markov.vcapp", "64", 131_072))
    assert_marginal_agrees(MODELS["MAP"]().marginal, gaps)


def test_each_public_header_compiles_alone(compiler, execute):
    flags = "-Wall -Wextra -Wpedantic -Wshadow -Wconversion -Werror -fsyntax-only -xc++ -"
    headers = sorted((LIBRARY / "include").rglob("*.hpp"))
    assert headers
    for header in headers:  # each of the others costs a second, and users include none of them
        if "detail" not in header.parts:
            execute(compiler, "-std=c++17", *flags.split(), input=f'#include "{header}"'.encode())
    example = (LIBRARY / "examples" / "events.cpp").read_bytes()
    execute(compiler, "-std=c++20", f"-I{LIBRARY / 'include'}", *flags.split(), input=example)


def body_of(name):
    return (KEPT / f"{name}.vcapp").read_text().rpartition("end ")[0]


def sealed(body):
    return f"{body}end {zlib.crc32(body.encode())}\n".encode()


def test_any_cut_or_changed_byte_is_refused(verdicts):
    good = sealed(body_of("coupled"))
    cut = [good[:end] for end in range(0, len(good) - 1, 3)]
    changed = [good[:i] + bytes([good[i] ^ 1]) + good[i + 1 :] for i in range(0, len(good), 3)]
    assert "ok" not in verdicts([*cut, *changed, good + b"more"])
    assert verdicts([good, good.replace(b"\n", b"\r\n"), good.rstrip()]) == ["ok"] * 3


def test_other_files_are_refused_with_the_way_out(verdicts, driver, tmp_path):
    good = sealed(body_of("markov"))
    model, newer, cut, changed = verdicts(
        [b'{"format": "vcapp"}', b"vcapp-sampler 3\n", good[:60], good.replace(b"7.5", b"7.6")]
    )
    assert "vcapp export" in model and "newer" in newer
    assert "cut short" in cut and "checksum" in changed
    assert b"absent: the file cannot be opened" in driver("load", tmp_path / "absent")
    assert b"no sampler file" in driver("load", tmp_path)


@pytest.mark.parametrize(
    ("name", "pattern", "replacement", "complaint"),
    [
        ("coupled", "base 3", "base 999999999999", "number of variables"),
        ("coupled", r"(transition\n1 0 1) \S+", r"\1 1.01", "not stationary"),
        ("coupled", r"(noise\n1 0 \d) \S+", r"\1 3", "variances are not 1"),
        ("coupled", r"output\n1 0", "output\n1 3", "a length"),
        ("coupled", r"mean \S+", "mean nan", "a mean"),
        ("coupled", r"(choices 3\n)\S+", r"\g<1>8", "threshold is below"),
        ("coupled", r"0 1 4 3\n", "0 1 4 -3\n", "rate must be positive"),
        ("coupled", r"0 1 4 3\n", "0 1 0 3\n", "number of phases"),
        ("coupled", r"0 1 4 3\n", "-1 1 4 3\n", "never negative"),
        ("coupled", r"(geometric\n\S+ \d \d) \S+", r"\1 1.5", "probability is above 1"),
        ("coupled", r"\n0\n1\n", "\n1\n0\n", "must not fall"),
        ("coupled", r"\n0\n1\n", "\n0\n2\n", "no label"),
        ("coupled", '"size"', '"gap"', "one name"),
        ("coupled", '"size"', '"size%4"', "a name in quotes"),
        ("coupled", r"\Z", "1\n", "expected the end"),
        ("markov", r"event \d", "silent 0", "leads to no event"),
        ("markov", "event 1", "event 2", "line 6: expected a phase from 0 to 1"),
        ("markov", r"(chain 2\n)\S+", r"\g<1>0.1", "sum to 1"),
        ("markov", "7.5", "1e999", "a rate"),
    ],
)
def test_a_wrong_model_is_refused_though_its_checksum_is_right(
    name, pattern, replacement, complaint, verdicts
):
    (verdict,) = verdicts([sealed(re.sub(pattern, replacement, body_of(name)))])
    assert complaint in verdict


@pytest.mark.parametrize("name", ["coupled", "markov"])
def test_no_changed_word_leads_to_undefined_behaviour(name, verdicts):
    body = body_of(name)
    words = ["", "0", "1", "-1", "5", "1e100", "1e-300", "inf", "18446744073709551615", '"']
    places = [match.span() for match in re.finditer(r"\S+", body)]
    files = [sealed(body[:start] + word + body[end:]) for start, end in places for word in words]
    found = verdicts(files)
    assert len(found) == len(files) and 0 < found.count("ok") < len(files) / 2
