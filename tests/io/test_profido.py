import numpy as np
import pytest
from scipy import stats

import vcapp
from vcapp import VARMA, VCAPP, HyperErlang, InputError, PhaseType
from vcapp.varma import StateSpace


def document(kind, marginal, ar, ma, variance):
    base = (
        f"<arcount>{len(ar.split())}</arcount><ar>{ar}</ar><macount>{len(ma.split())}</macount>"
        f"<ma>{ma}</ma><d>0</d><variance>{variance}</variance><mean>0</mean>"
    )
    return f"<profido><{kind}>{marginal}<arima>{base}</arima></{kind}></profido>"


# The parameters of listings 9.2, 9.4 and 9.6 of Kriege (2012).
ARTA = document(
    "arta",
    "<dist><expodist><mean>1</mean></expodist></dist>",
    "0.840036 0.824413 -0.712854 0.00607279 0.063807 -0.0324686",
    "-1.78786 -0.626879 1.48718",
    0.303949,
)
CHEP = document(
    "chep",
    "<dist><hypererlangdist><prob>0.091 0.909</prob><phases>1 2</phases>"
    "<rates>0.254050 2.838471</rates></hypererlangdist></dist>",
    "0.891436 0.552937 -0.424392 0.0488508 -0.0780046",
    "-0.258672 -0.36477 -0.209127",
    0.218322,
)
CAPP = document(
    "capp",
    "<ph><states>5</states><pi>0.00976 0.04418 0.27993 0.01426 0.65197</pi>"
    "<d0>-0.327 0.002 0.029 0.011 0.014\n0 -0.348 0.030 0.012 0.016\n0 0 -0.691 0.153 0.004\n"
    "0 0 0 -1.084 0.640\n0 0 0 0 -1.961</d0></ph>",
    "0.39233 0.464275 0.33436 -0.061696 -0.13593",
    "1.37963 -5.17508 -1.56516 0.179254 2.19242 1.49209 1.10682",
    0.0191485,
)
TWO = HyperErlang([0.7, 0.3], [2, 3], [4, 1])


@pytest.fixture
def load(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "model.xml").write_text(text, encoding)
        return vcapp.load(tmp_path / "model.xml")

    return read


@pytest.mark.parametrize(
    ("text", "name", "figures"),
    [
        (ARTA, "ARTA(6, 3)", [1, 1, 0.20311, 0.20701, 0.09425, 0.05472, 1]),
        (CHEP, "CHEP(3, 5, 3)", [0.998683, 2.499462, 0.19673, 0.18627, 0.09645, 0.05571, 0.345622]),
        (CAPP, "CAPP(5, 5, 7)", [1.000136, 1.942891, 0.15954, 0.12455, 0.08829, 0.07937, 0.32955]),
    ],
    ids=["arta", "chep", "capp"],
)
def test_the_thesis_models(load, text, name, figures, assert_sample_agrees):
    model = load(text)
    gap, correlation = model.marginals["gap"], model.correlation([1, 2, 10, 30]).values.ravel()
    found = [gap.mean(), gap.var(), *correlation[1:], model.correlation_range().max()]
    assert model.name == name
    np.testing.assert_allclose(found, figures, atol=1e-5)
    assert_sample_agrees(model, 10, size=16_384)


@pytest.mark.parametrize(
    ("marginal", "coupling"),
    [
        (stats.expon(scale=3), "quantile"),
        (TWO, "quantile"),
        (TWO, "series"),
        (PhaseType([0.6, 0.4], [[-3, 1], [0, -0.5]]), "series"),
    ],
)
@pytest.mark.parametrize("base", [VARMA([0.8], [-0.2, 0.1], 7), VARMA([], [], 1)], ids=repr)
def test_there_and_back(tmp_path, marginal, coupling, base):
    model = VCAPP({"gap": marginal}, VARMA.from_state_space(base.state_space), coupling)
    vcapp.save(model, tmp_path / "model.xml")
    again = vcapp.load(tmp_path / "model.xml")
    assert again.name == model.name
    assert again.base.covariance(0).item() == pytest.approx(1)
    assert again.marginals["gap"].moment(3) == pytest.approx(marginal.moment(3))
    np.testing.assert_allclose(again.correlation(), model.correlation(), atol=1e-9)


SLOW = StateSpace(
    np.diag(1 - np.geomspace(1e-6, 1e-2, 8)), np.full((8, 1), 0.01), np.ones((1, 8)), np.eye(1)
)


@pytest.mark.parametrize(
    "model",
    [
        vcapp.DiscretePhaseType([1], [[0.5]]),
        VCAPP({"a": TWO, "b": TWO}, VARMA([], [], np.eye(2))),
        VCAPP({"a": stats.lognorm(1)}, VARMA([], [], 1)),
        VCAPP({"a": TWO}, VARMA([], [], 1), "branch_quantile"),
        VCAPP({"a": TWO}, VARMA.from_state_space(SLOW)),
    ],
)
def test_what_the_format_cannot_hold_is_not_written(tmp_path, model):
    with pytest.raises(InputError, match=r"save it as \.json"):
        vcapp.save(model, tmp_path / "model.xml")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "declaration", ['[<!ENTITY one "1">]', '[<!ENTITY one SYSTEM "one.txt">]', 'SYSTEM "my.dtd"']
)
def test_entities_and_external_references_are_refused(load, declaration, encoding):
    with pytest.raises(InputError, match="DOCTYPE"):
        load(f"<!DOCTYPE profido {declaration}>" + ARTA.replace(">1<", ">&one;<"), encoding)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "damaged"),
        (ARTA[:-20], "truncated.*line 1"),
        ("<html/>", "not a ProFiDo file"),
        (ARTA.replace("expodist", "mydist"), "holds <mydist>"),
        (ARTA.replace(">6<", ">7<"), "<ar> must hold 7 .* holds 6"),
        (ARTA.replace(">6<", ">5<"), "<ar> must hold 5"),
        (ARTA.replace("<d>0", "<d>1"), "<d> is 1"),
        (ARTA.replace("0.840036", "x"), "<ar>.*'x'"),
        (ARTA.replace("0.840036", "nan"), "nan"),
        (ARTA.replace("0.840036", "1.8"), "unstable"),
        (ARTA.replace("<mean>1", "<mean>0"), "positive"),
        (CAPP.replace("<states>5", "<states>1e9"), "<states> must be at most"),
        ("<a>" * 5000, "over 1,000 elements"),
    ],
    ids=range(13),
)
def test_a_bad_file_is_refused(load, text, message):
    with pytest.raises(InputError, match=f"model.xml: .*{message}"):
        load(text)


def test_the_listings_distribution_loads_on_its_own(load):
    plain = load(f"<profido>{CAPP[CAPP.index('<ph>') : CAPP.index('<arima>')]}</profido>")
    assert isinstance(plain, PhaseType)
    assert (plain.states, plain.mean()) == (5, pytest.approx(1.000136, abs=1e-6))


@pytest.mark.parametrize(
    "distribution", [TWO, PhaseType([0.25, 0.75], [[-3, 1], [0.1, -2]])], ids=["erlang", "cyclic"]
)
def test_a_phase_type_distribution_keeps_every_digit(distribution, tmp_path):
    vcapp.save(distribution, tmp_path / "plain.xml")
    again = vcapp.load(tmp_path / "plain.xml")
    np.testing.assert_array_equal(again.alpha, distribution.alpha)
    np.testing.assert_array_equal(again.generator, distribution.generator)
