import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vcapp import MAP, HyperErlang, InputError, PhaseType
from vcapp.distributions.forms import bidiagonal, equivalent, exponential


def lowest(scv):
    return max(-1, -1 / scv)


@pytest.mark.parametrize("scv", [0.05, 1 / 3, 0.5, 0.999, 1, 1.001, 2, 30, 1000])
@pytest.mark.parametrize("reach", [-0.9, -0.5, -1e-6, 0, 1e-6, 0.2, 0.6, 0.9])
def test_a_grid_is_matched(scv, reach, figures):
    lag1 = reach * (1 if reach > 0 else -lowest(scv))
    found = figures(MAP.from_moments(0.003, scv, lag1))
    assert [found["mean"], found["scv"]] == pytest.approx([0.003, scv], rel=1e-8)
    assert found["lag1"] == pytest.approx(lag1, abs=1e-8)


@given(
    st.floats(-9, 9), st.floats(-1, 2), st.floats(0.01, 0.8), st.floats(0.3, 0.99), st.booleans()
)
def test_the_decay_is_matched(figures, log_mean, log_scv, reach, place, negative):
    mean, scv = 10**log_mean, 10**log_scv
    lag1 = reach * lowest(scv) if negative else reach
    decay = (-1 if negative else 1) * (reach + place * (1 - reach))
    found = figures(MAP.from_moments(mean, scv, lag1, decay))
    del found["third"]
    assert list(found.values()) == pytest.approx([mean, scv, lag1, lag1 * decay], rel=1e-7, abs=0)


@given(st.floats(-0.3, 1.5), st.floats(-0.45, 0.7), st.floats(-1, 2))
def test_the_third_moment_is_matched(figures, log_scv, reach, log_excess):
    scv = 10**log_scv
    lag1, third = reach * (1 if reach > 0 else -lowest(scv)), 8 * (1 + scv) ** 2
    third *= 1 + 10**log_excess
    found = figures(MAP.from_moments(2, scv, lag1, third=third))
    assert list(found.values())[:4] == pytest.approx([2, scv, third, lag1], rel=1e-7, abs=1e-9)


def test_near_a_bound_a_free_decay_saves_states(figures):
    model = MAP.from_moments(1, 1, 0.997)
    assert figures(model)["lag1"] == pytest.approx(0.997, abs=1e-7)
    with pytest.raises(InputError, match=r"1,024 states.*decay nearer to 1"):
        MAP.from_moments(1, 1, 0.997, decay=0.9975)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 1, 0), "mean must be positive"),
        ((1, 0, 0), "scv must be positive"),
        ((1, 1, np.nan), "finite"),
        ((1, 1, 1), "between .* -1 and 1"),
        ((1, 4, -0.25), "= -0.25 and 1"),
        ((1, 2, 0.3, 0.3), "between 0.3 and 1"),
        ((1, 2, -0.3, -0.5), "between -1 and -0.6"),
        ((1, 1e-4, 0), "1,024 states"),
        ((1, 0.5, 0.999999), "1,024 states"),
    ],
)
def test_what_cannot_be_matched_names_its_bound(arguments, message):
    with pytest.raises(InputError, match=message):
        MAP.from_moments(*arguments)


def test_the_bounds_of_the_third_moment(figures):
    """Section 5.1: at -0.2 and the paper's decay, only an SCV above 1/3 is covered."""
    with pytest.raises(InputError, match=r"above lag1 / decay = 0\.333333"):
        MAP.from_moments(1, 0.33, -0.2, -0.6, third=3)
    for third in 2.1, 3, 50:
        assert figures(MAP.from_moments(1, 0.36, -0.2, -0.6, third=third))[
            "third"
        ] == pytest.approx(third)
    assert figures(MAP.from_moments(1, 0.25, -0.2, third=3))["third"] == pytest.approx(3)
    with pytest.raises(InputError, match=r"above -lag1 = 0\.2"):
        MAP.from_moments(1, 0.2, -0.2, third=3)
    with pytest.raises(InputError, match=r"must be above .* = 9"):
        MAP.from_moments(1, 2, 0.2, third=9)


def test_the_size_grows_towards_the_bounds():
    """Section 5.1, Figure 3."""
    assert MAP.from_moments(1, 4, 0.1).states == 4
    by_scv = [MAP.from_moments(1, scv, 0.2).states for scv in (2, 0.5, 0.2, 0.05)]
    by_lag1 = [MAP.from_moments(1, 1, lag1).states for lag1 in (0.1, 0.5, 0.8, 0.95)]
    for sizes in by_scv, by_lag1:
        assert sizes == sorted(set(sizes)) and sizes[-1] > 5 * sizes[0]


def test_the_default_decay_is_the_middle(figures):
    """Equations 22 and 51."""
    for scv, lag1, share in (2, 0.3, 0.6 / 1.3), (0.5, -0.3, 0.6 / 1.3), (2, -0.3, 0.6 / 1.6):
        assert figures(MAP.from_moments(1, scv, lag1))["lag2"] == pytest.approx(lag1**2 / share)


EXAMPLE_12 = bidiagonal([3 / 32, 15 / 32, 7 / 16], [0.5, 1, 4])
EXAMPLE_13 = bidiagonal([2 / 5, 19 / 40, 1 / 8], [1, 2, 4])


@pytest.mark.parametrize(
    ("distribution", "states", "printed"),
    [
        (EXAMPLE_12, 3, 0.21429),
        (EXAMPLE_12, 5, 0.33641),
        (EXAMPLE_13, 3, 0.0751),
        (EXAMPLE_13, 4, 0.0889),
        (EXAMPLE_13, 5, 0.18079),
        (exponential(1), 3, 0.25),
        (exponential(1), 5, 0.28125),
    ],
)
def test_the_printed_correlations_are_reached(distribution, states, printed, figures):
    model = MAP.from_distribution(distribution, "highest", states=states)
    assert model.states <= states and figures(model)["lag1"] > printed - 1e-4
    assert equivalent(model.marginal, distribution, tolerance=1e-7)


@pytest.mark.parametrize("lag1", [-0.2, -0.01, 0, 0.1, 0.3])
def test_a_distribution_gets_the_asked_correlation(lag1, figures):
    for distribution in exponential(2), EXAMPLE_12:
        model = MAP.from_distribution(distribution, lag1)
        assert figures(model)["lag1"] == pytest.approx(lag1, abs=1e-8)
        assert equivalent(model.marginal, distribution, tolerance=1e-7)


def test_a_form_that_suffices_is_kept():
    distribution = HyperErlang([0.5, 0.5], [2, 1], [9, 1])
    assert np.allclose(MAP.from_distribution(distribution, 0.1).d0, distribution.generator)


def test_a_correlation_out_of_reach_names_the_range():
    with pytest.raises(InputError, match=r"highest .* is 0\.214286, with 3 state"):
        MAP.from_distribution(EXAMPLE_12, 0.3, states=3)
    with pytest.raises(InputError, match=r"lowest .* is 0, with 2 state"):
        MAP.from_distribution(PhaseType([1, 0], [[-2, 2], [1, -2]]), -0.1)
    with pytest.raises(InputError, match="phase-type"):
        MAP.from_distribution([1, 2], 0.1)
