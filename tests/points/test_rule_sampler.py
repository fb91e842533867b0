"""`LatticeRuleSampler`: the engine's contract, uniformity, and the error of a mean."""

import inspect
import math
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.special import ndtri
from scipy.stats import qmc

from lattice_sampler import DensestPackingSampler, LatticeRuleSampler
from lattice_sampler._common.stored import LAYOUTS
from lattice_sampler._points import rank_one, rule_sampler


def is_latin(X):
    return (np.sort(np.floor(X * len(X)), axis=0) == np.arange(len(X))[:, None]).all()


def error(engine, function, d, n, seeds=40):
    """Every engine here is unbiased, so the scatter of its means is their error."""
    return np.std([function(engine(d, rng=seed).random(n)).mean() for seed in range(seeds)])


@pytest.mark.parametrize("scramble", [True, False])
@pytest.mark.parametrize("d", [0, 1, 2, 7, 50])
def test_every_draw_is_a_latin_hypercube(d, scramble):
    sampler, sizes = LatticeRuleSampler(d, scramble=scramble, rng=d), [*range(34), 60, 210, 1024]
    for n in sizes:
        X = sampler.random(n)
        assert X.shape == (n, d)
        assert is_latin(X)
        assert ((X > 0) & (X < 1)).all()
        assert scramble or np.allclose(X * n % 1, 0.5)
    assert sampler.num_generated == sum(sizes)


def test_the_most_dimensions():
    assert is_latin(LatticeRuleSampler(10_000, rng=0).random(30))


@pytest.mark.parametrize("n", [1, 2, 5, 16])
def test_a_row_is_uniform_and_independent_of_the_next_draw(n):
    sampler = LatticeRuleSampler(5, rng=n)
    rows = np.array([sampler.random(n)[0] for _ in range(1500)])
    columns = np.hstack([rows[1:], rows[:-1]]).T
    assert min(stats.kstest(column, "uniform").pvalue for column in rows.T) > 1e-4
    for scores in (columns, np.abs(columns - 0.5), columns * n % 1):
        assert np.abs(np.corrcoef(scores) - np.eye(10)).max() < 0.125


@pytest.mark.parametrize("n", [61, 64, 90])
def test_each_generator_has_the_least_p2_by_brute_force(n):
    def p2(vector):
        x = np.outer(np.arange(n), vector) % n / n
        return np.prod(1 + rank_one.WEIGHT * 2 * np.pi**2 * (x * x - x + 1 / 6), axis=1).mean()

    vector = rank_one.generating_vector(n, 6)
    for k in range(1, 6):
        unused = [z for z in range(1, n // 2) if math.gcd(z, n) <= 4 and z not in vector[:k]]
        assert p2(vector[: k + 1]) <= min(p2((*vector[:k], z)) for z in unused) + 1e-12


@pytest.mark.filterwarnings("ignore:The balance properties")
@pytest.mark.parametrize("n", [150, 301, 1000])
@pytest.mark.parametrize(
    "function", [lambda U: np.exp(U.sum(axis=1) / 2), lambda U: np.sin(ndtri(U).sum(axis=1) / 4)]
)
def test_a_mean_has_less_error_than_with_sobol_points(function, n):
    assert error(LatticeRuleSampler, function, 4, n) < 0.7 * error(qmc.Sobol, function, 4, n)


@pytest.mark.parametrize("n", [20, 21])
def test_the_two_tails_balance(n):
    X = np.sort(LatticeRuleSampler(3, rng=0).random(n), axis=0)
    assert_allclose(X[0], 1 - X[-1])


@pytest.mark.parametrize(("d", "n", "ratio"), [(50, 24, 1.15), (20, 60, 0.6)])
def test_more_factors_than_coprime_generators(d, n, ratio):
    def interactions(U):
        return (U - 0.5).sum(axis=1) ** 2

    errors = [error(e, interactions, d, n, 300) for e in (LatticeRuleSampler, qmc.LatinHypercube)]
    assert errors[0] < ratio * errors[1]


def test_no_pair_of_columns_is_better_than_another():
    def error_of(i, j):
        return error(LatticeRuleSampler, lambda U: U[:, i] * U[:, j], 8, 64, 300)

    assert 0.4 < error_of(0, 1) / error_of(6, 7) < 2.5


@pytest.mark.parametrize("options", [{}, {"scramble": False}, {"optimization": "random-CD"}])
def test_a_reset_a_skip_and_a_pickle_replay_the_draws(options):
    sampler = LatticeRuleSampler(3, rng=0, **options)
    sampler.study = "wing"
    first, second = sampler.random(9), sampler.random(14)
    assert_array_equal(sampler.reset().random(9), first)
    twin = pickle.loads(pickle.dumps(sampler.reset().fast_forward(9)))
    assert (twin.study, twin.num_generated, repr(twin)) == ("wing", 9, repr(sampler))
    assert_array_equal(twin.random(14), second)
    other = LatticeRuleSampler(3, seed=1, **options).random(9)
    assert np.array_equal(other, first) == ("scramble" in options)
    assert set(sampler.__getstate__()) == {"format_version", *LAYOUTS["rule sampler"]}


def test_neither_threads_nor_workers_change_the_points():
    shared, alone = LatticeRuleSampler(4, rng=0), LatticeRuleSampler(4, rng=0)
    with ThreadPoolExecutor(4) as executor:
        X = np.vstack(list(executor.map(shared.random, [50] * 8)))
    expected = np.vstack([alone.random(50) for _ in range(8)])
    assert_array_equal(np.unique(X, axis=0), np.unique(expected, axis=0))
    assert_array_equal(shared.random(40_000, workers=2), alone.random(40_000))


@pytest.mark.parametrize(("d", "n"), [(1, 500_000), (2, 400_009), (3000, 200)])
def test_memory_is_within_four_times_the_output(d, n, monkeypatch):
    # That setting reserves one block, which is never touched.
    monkeypatch.setattr("lattice_sampler._common.tight_loop.KEPT_VALUES", 1)
    tracemalloc.start()
    size = LatticeRuleSampler(d, rng=0).random(n).nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * size


@pytest.mark.parametrize("engine", [LatticeRuleSampler, DensestPackingSampler])
def test_scipys_functions_get_the_rule(engine):
    result = integrate.qmc_quad(
        lambda x: np.exp(x.sum(axis=0)), [0] * 3, [1] * 3, n_points=500, qrng=engine(3, rng=0)
    )
    assert abs(result.integral - (np.e - 1) ** 3) < 6 * result.standard_error < 1e-3
    columns = stats.Normal().sample((300, 2), rng=engine(1, scramble=False, rng=0))
    assert abs(np.corrcoef(columns.T)[0, 1]) < 0.25


def test_it_has_the_names_of_scipys_latin_hypercube():
    sampler = LatticeRuleSampler(2, rng=0)
    missing = set(dir(qmc.LatinHypercube(2))) - set(dir(sampler))
    assert {name for name in missing if name[0] != "_"} == {"lhs_method"}
    assert set(inspect.signature(qmc.Halton).parameters) <= set(
        inspect.signature(LatticeRuleSampler).parameters
    )
    assert np.bincount(sampler.integers(5, n=20)[:, 0]).tolist() == [4] * 5
    assert is_latin(sampler.random_base2(4))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: LatticeRuleSampler(-1), "d must be a non-negative integer value"),
        (lambda _: LatticeRuleSampler(10_001), "d must be at most"),
        (lambda _: LatticeRuleSampler(2, optimization="imse"), "None, 'random-cd' or 'lloyd'"),
        (lambda _: LatticeRuleSampler(2, scramble=0), "scramble must be True or False"),
        (lambda s: s.random(2.5), "n must be a non-negative integer"),
        (lambda s: s.random(10**12), "n is too large"),
        (lambda s: s.fast_forward(10**12), "n is too large"),
    ],
)
def test_a_refused_call_changes_nothing(call, message):
    sampler = LatticeRuleSampler(2)
    with pytest.raises(ValueError, match=message):
        call(sampler)
    assert sampler.num_generated == 0


def test_running_out_of_memory_says_what_is_needed(monkeypatch):
    def fail(*_, **__):
        raise MemoryError

    monkeypatch.setattr(rule_sampler, "lattice_rule", fail)
    sampler = LatticeRuleSampler(2)
    with pytest.raises(MemoryError, match="100,000,000 points in 2 dimensions needs up to"):
        sampler.random(10**8)
    assert sampler.num_generated == 0
