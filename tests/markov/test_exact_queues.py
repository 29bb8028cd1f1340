import numpy as np
import pytest
from scipy import stats

from vcapp import MAP, HyperErlang, InputError, Queue
from vcapp.markov import solve_queue
from vcapp.queueing import FIGURES, QUANTILES

POISSON = MAP.poisson(3)
LEVELS = np.array(QUANTILES)


@pytest.mark.parametrize("room", [0, 1, 10, 2000])
@pytest.mark.parametrize("load", [0.01, 0.5, 0.99, 1, 3])
def test_mm1k(load, room):
    found = POISSON.queue(load, room).isel(load=0)
    jobs = np.arange(room + 2)
    shares = np.exp(np.log(load) * (jobs - jobs[-1] * (load > 1)))
    shares /= shares.sum()
    assert found.in_system.values == pytest.approx(shares, rel=1e-9, abs=1e-300)
    assert found.loss == pytest.approx(shares[-1], rel=1e-9, abs=1e-300)
    assert found.mean_in_system == pytest.approx(shares @ jobs)
    assert found.mean_response == pytest.approx(shares @ jobs / 3 / (1 - shares[-1]))
    for level, wait in zip(LEVELS, found.wait_quantile.values, strict=True):
        tail = shares[1:-1] @ stats.gamma.sf(wait, jobs[1:-1], scale=load / 3) / (1 - shares[-1])
        assert tail == pytest.approx(1 - level, abs=1e-8) if wait else tail <= 1 - level + 1e-12


@pytest.mark.parametrize("load", [0.3, 0.99, 0.9999])
def test_mm1(load):
    found = POISSON.queue(load).isel(load=0)
    assert found.mean_in_system == pytest.approx(load / (1 - load), rel=1e-9)
    shares = found.in_system.values
    assert shares.sum() == pytest.approx(1, abs=1e-9)
    assert shares[:20] == pytest.approx((1 - load) * load ** np.arange(20))
    waits = np.maximum(np.log(load / (1 - LEVELS)), 0) * load / 3 / (1 - load)
    assert found.wait_quantile.values == pytest.approx(waits)


@pytest.mark.parametrize(
    "service", [HyperErlang([1], [20], [1]), HyperErlang([0.999, 0.001], [2, 1], [1e3, 1e-2])]
)
def test_pollaczek_khinchine(service):
    loads = np.array([0.1, 0.8, 0.99])
    scv = service.var() / service.mean() ** 2
    found = POISSON.queue(loads, service=service)
    assert found.mean_waiting.values == pytest.approx(loads**2 * (1 + scv) / 2 / (1 - loads), 1e-8)
    assert found.utilisation.values == pytest.approx(loads)


def test_a_finite_map_map_1_is_its_whole_chain(dense, balance):
    service, room = MAP.from_moments(0.4, 2, 0.3), 5
    left, right, levels = np.eye(3), np.eye(service.states), np.arange(room + 2)
    generator = (
        np.kron(np.eye(room + 2), np.kron(dense.d0, right))
        + np.kron(np.eye(room + 2, k=1) + np.diag(levels == room + 1), np.kron(dense.d1, right))
        + np.kron(np.diag(levels > 0), np.kron(left, service.d0))
        + np.kron(np.eye(room + 2, k=-1), np.kron(left, service.d1))
    )
    shares = balance(generator).reshape(room + 2, 3, -1).sum(axis=2)
    found = dense.queue(waiting_room=room, service=service)
    assert found["load"].item() == pytest.approx(0.4 * dense.rate)
    assert found.in_system.values[0] == pytest.approx(shares.sum(axis=1))
    assert found.loss.item() == pytest.approx(shares[-1] @ dense.d1.sum(axis=1) / dense.rate)


def test_a_large_room_is_an_unlimited_one(dense):
    service = MAP.from_moments(1, 0.5, 0.2)
    finite, unlimited = (dense.queue([0.4, 0.9], room, service) for room in (3000, None))
    for name in [*FIGURES, "wait_quantile"]:
        assert finite[name].values == pytest.approx(unlimited[name].values, rel=1e-6)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("load", [0.5, 0.99])
def test_line_solver_agrees(dense, load):
    queues = pytest.importorskip("line_solver.lib.thirdparty.butools.queues")
    service = MAP.from_moments(load * dense.mean(), 2, 0.2)
    found = dense.queue(service=service).isel(load=0)
    matrices = [np.matrix(m) for m in (dense.d0, dense.d1, service.d0, service.d1)]
    for name, measure in ("mean_in_system", "ncMoms"), ("mean_response", "stMoms"):
        theirs = np.ravel(queues.MAPMAP1(*matrices, measure, 1))[0]
        assert found[name].item() == pytest.approx(theirs, rel=1e-7)


@pytest.mark.parametrize("queue", [Queue([0.5, 0.99, 1.3], 10), Queue([0.5, 0.8]), Queue(0.99)])
def test_the_simulation_agrees(dense, queue):
    events = 30_000_000 if len(queue.load) == 1 else 1_000_000
    exact, simulated = dense.queue(queue), queue.run(dense, rng=0, events=events)
    assert set(exact.variables) == set(simulated.variables)
    for name in [*FIGURES, "wait_quantile"]:
        # The intervals are two standard errors wide on each side.
        width = simulated[f"{name}_high"] - simulated[f"{name}_low"]
        close = abs(exact[name] - simulated[name]) <= width
        assert close.sel(quantile=[0.5, 0.9]).all() if "quantile" in close.dims else close.all()


def test_correlated_service_as_in_the_paper():
    """Section 5.3: the wait grows with the correlation, and more steeply at a higher SCV."""

    def waits(scv):
        services = [MAP.from_moments(1, scv, lag1) for lag1 in (-0.15, 0, 0.2, 0.5)]
        return np.array([POISSON.queue(0.8, service=s).mean_wait.item() for s in services])

    assert (np.diff(waits(0.5)) > 0).all() and (np.diff(waits(4)) > np.diff(waits(0.5))).all()


def test_what_cannot_be_solved_is_refused(dense):
    cases = [
        ((dense, 1.0), "at load 1 "),
        ((POISSON, None, None, MAP.poisson(2)), r"at load 1\.5 "),
        ((dense,), "give the load"),
        ((dense, Queue(0.5, servers=2)), "Queue.run"),
        ((dense, Queue(0.5), 3), "its own waiting room"),
        ((dense, 0.5, 10**9), "at most 100,000 places"),
        ((dense, 0.5, None, HyperErlang([1], [400], [1])), "1,200 states"),
        (([1.0, 2.0], 0.5), "fit_map"),
    ]
    for arguments, message in cases:
        with pytest.raises(InputError, match=message):
            solve_queue(*arguments)
