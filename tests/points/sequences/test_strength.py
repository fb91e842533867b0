"""`strength`: Latin hypercubes and orthogonal arrays, as SciPy defines them."""

import itertools
import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc

from lattice_sampler import DensestPackingSampler, make_design, metrics
from lattice_sampler._points.moves.support import repair_by_swaps

slow = partial(pytest.param, marks=pytest.mark.slow)


def has_strength(X, strength):
    n, p = len(X), round(len(X) ** 0.5)
    is_latin = (np.sort(np.floor(X * n), axis=0) == np.arange(n)[:, None]).all()
    pairs = itertools.combinations(np.floor(X.T * p), 2) if strength == 2 else []
    return is_latin and all(len(set(a * p + b)) == n for a, b in pairs)


@pytest.mark.parametrize(
    ("d", "n"), [(2, 4), (2, 9), (4, 9), (3, 25), (8, 49), slow(12, 121), slow(5, 841)]
)
def test_strength_2_is_an_orthogonal_array_and_farther_apart_than_scipys(d, n):
    X = DensestPackingSampler(d, strength=2, rng=0).random(n)
    peers = [qmc.LatinHypercube(d, strength=2, rng=seed).random(n) for seed in range(25)]
    assert has_strength(peers[0], 2)
    assert has_strength(X, 2)
    assert pdist(X).min() > 1.25 * np.median([pdist(peer).min() for peer in peers])


@pytest.mark.parametrize(("d", "n"), [(1, 9), (3, 4), (3, 101**2)])
def test_strength_2_at_extreme_sizes(d, n):
    assert has_strength(DensestPackingSampler(d, strength=2, rng=0).random(n), 2)


@pytest.mark.parametrize("options", [{"scramble": False}, {"optimization": "latin"}])
@pytest.mark.parametrize(("d", "strength"), [(3, 1), (3, 2), (17, None)])
def test_the_centres_can_be_kept(d, strength, options):
    X = DensestPackingSampler(d, strength=strength, rng=0, **options).random(9)
    assert_allclose(X * 9 % 1, 0.5)


@pytest.mark.parametrize(("d", "strength", "seeds"), [(4, 1, 40), (4, 2, 40), (20, None, 8)])
def test_a_value_is_anywhere_in_its_cell_so_margins_have_their_tails(d, strength, seeds):
    samplers = [DensestPackingSampler(d, strength=strength, rng=seed) for seed in range(seeds)]
    largest = np.ravel([sampler.random(9).max(axis=0) for sampler in samplers])
    assert stats.kstest(9 * largest - 8, "uniform").pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(("d", "n"), [(5, 50), (8, 120), (20, 70)])
def test_the_tails_cost_little_spacing(d, n):
    def psi(**options):
        samplers = [DensestPackingSampler(d, rng=seed, **options) for seed in range(8)]
        return np.mean([metrics.maxpro(sampler.random(n)) for sampler in samplers])

    assert psi(strength=1) < 1.06 * psi(optimization="latin")


def test_single_draws_are_uniform():
    sampler = DensestPackingSampler(1, strength=1, rng=0)
    values = np.ravel([sampler.random(1) for _ in range(300)])
    assert stats.kstest(values, "uniform").pvalue > 1e-4
    assert np.abs(values - 0.5).max() > 0.48


def test_scipys_distributions_get_their_tails():
    def outside(seed):
        engine = DensestPackingSampler(8, strength=1, rng=seed)
        Z = qmc.MultivariateNormalQMC([0] * 8, engine=engine).random(200)
        assert has_strength(stats.norm.cdf(Z), 1)
        return np.mean((Z**2).sum(axis=1) > stats.chi2(8).ppf(0.95))

    assert np.mean([outside(seed) for seed in range(20)]) == pytest.approx(0.05, abs=0.01)
    engine = DensestPackingSampler(1, strength=1, rng=0)
    counts = qmc.MultinomialQMC([0.03, 0.94, 0.03], 1, engine=engine).random(1000).sum(axis=0)
    assert stats.chisquare(counts, [30, 940, 30]).pvalue > 1e-4


def test_separate_samplers_give_independent_columns():
    columns = [
        DensestPackingSampler(1, strength=1, rng=seed).random(200)[:, 0] for seed in range(6)
    ]
    assert stats.norm.ppf(columns).sum(axis=0).std() == pytest.approx(6**0.5, rel=0.2)


@pytest.mark.parametrize("strength", [1, 2])
def test_every_draw_has_the_strength_and_new_values(strength):
    sampler = DensestPackingSampler(3, strength=strength, rng=0)
    draws = [sampler.random(n) for n in (9, 9, 25, 4, 9)]
    assert all(has_strength(X, strength) for X in draws)
    assert all(len(set(column)) == 56 for column in np.vstack(draws).T)


def test_a_later_draw_keeps_away_from_the_earlier():
    def gap(seed):
        sampler = DensestPackingSampler(3, strength=1, rng=seed)
        first = sampler.random(25)
        return cdist(first, sampler.random(25)).min() / pdist(first).min()

    assert np.mean([gap(seed) for seed in range(4)]) > 0.45  # Independent designs have 0.2.


@pytest.mark.parametrize("strength", [1, 2])
def test_with_design_size_blocks_have_the_strength_however_they_are_drawn(strength):
    whole, split = (
        DensestPackingSampler(2, design_size=9, strength=strength, rng=0) for _ in range(2)
    )
    X = whole.random(27)
    assert all(has_strength(block, strength) for block in np.split(X, 3))
    assert_array_equal(split.fast_forward(5).random(7), X[5:12])
    assert_array_equal(pickle.loads(pickle.dumps(split)).random(15), X[12:])


@pytest.mark.parametrize("strength", [1, 2])
def test_a_skip_a_pickle_and_a_reset_replay_the_draws(strength):
    sampler = DensestPackingSampler(2, strength=strength, rng=0)
    draws = [sampler.random(n) for n in (9, 4, 25)]
    sampler.reset().fast_forward(9).fast_forward(4)
    assert_array_equal(pickle.loads(pickle.dumps(sampler)).random(25), draws[2])
    assert repr(sampler) == f"DensestPackingSampler(d=2, design_size=9, strength={strength})"


def test_an_integral_does_not_disturb_later_draws():
    sampler = DensestPackingSampler(2, strength=2, rng=0)
    for _ in range(2):
        result = integrate.qmc_quad(
            lambda x: x[0] + x[1], [0, 0], [1, 1], n_points=50, qrng=sampler
        )
        assert result.integral == pytest.approx(1, abs=0.01)
        assert has_strength(pickle.loads(pickle.dumps(sampler)).random(9), 2)
        assert has_strength(sampler.random(25), 2)


def test_the_sizes_refused_are_those_that_scipy_refuses():
    def outcome(engine, n):
        try:
            return engine.random(n).shape
        except ValueError as error:
            return str(error)[:20]

    for d, n in itertools.product((2, 4, 5), (4, 8, 9, 16, 24, 25, 36)):
        ours = DensestPackingSampler(d, strength=2, rng=0)
        result = outcome(ours, n)
        assert result == outcome(qmc.LatinHypercube(d, strength=2), n)
        assert ours.num_generated == (n if result == (n, d) else 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strength": 3}, "3 is not a valid strength"),
        ({"strength": "2"}, "'2' is not a valid strength"),
        ({"strength": 1, "optimization": "imse"}, "only one of the two"),
        ({"strength": 2, "rotation": "magic"}, "lattice and rotation cannot be chosen"),
        ({"strength": 2, "design_size": 30}, r"design_size is not the square.*\[25, 49\]"),
        ({"strength": 2, "design_size": 4}, "design_size is too small.*at least 9"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        DensestPackingSampler(4, **options)


def test_conditioning_keeps_the_strata():
    X = DensestPackingSampler(3, strength=2, rng=0).random(25)
    with pytest.warns(UserWarning, match="linear or quadratic model"):
        moved = repair_by_swaps(X, {(2, True): 100.0}, np.random.default_rng(0), 5)
    assert (moved != X).any()
    assert has_strength(moved, 2)


def test_make_design_takes_a_strength():
    bounds, existing = [(0, 1)] * 3, np.random.default_rng(0).random((5, 3))
    assert has_strength(make_design(25, bounds, strength=2, rng=0), 2)
    assert has_strength(make_design(10, bounds, existing=existing, strength=1, rng=0), 1)
    with pytest.warns(UserWarning, match="strength=2 acts like strength=1"):
        assert has_strength(make_design(25, bounds, existing=existing, strength=2, rng=0), 1)


def filled(X):
    return [len(set(column)) for column in np.floor(X.T * len(X))]


@pytest.mark.parametrize(("d", "old", "new"), [(4, 40, 40), (3, 30, 10), (2, 7, 21), (6, 4, 4)])
def test_make_design_extends_a_latin_hypercube(d, old, new):
    X = qmc.LatinHypercube(d, rng=0).random(old)
    more = make_design(new, [(0, 1)] * d, existing=X, strength=1, rng=0)
    assert has_strength(more, 1)
    assert filled(np.vstack([X, more])) == [count + new for count in occupied(X, old + new)]
    plain = [qmc.LatinHypercube(d, rng=seed).random(new) for seed in range(9)]
    assert cdist(X, more).min() > 1.2 * np.median([cdist(X, other).min() for other in plain])


def occupied(X, total):
    return [len(set(column)) for column in np.floor(X.T * total)]


@pytest.mark.parametrize("seed", range(5))
def test_an_extension_fills_as_many_strata_as_a_latin_hypercube_can(seed):
    X = np.random.default_rng(seed).random((5, 2)) ** 2
    more = make_design(4, [(0, 1)] * 2, existing=X, strength=1, rng=seed)
    # Every piece into which four cells and nine strata cut the axis holds one of these values.
    choices = itertools.product(*((np.arange(36) + 0.5) / 36).reshape(4, 9))
    values = np.floor(np.array(list(choices)) * 9)
    most = [max(len({*row, *column}) for row in values) for column in np.floor(X.T * 9)]
    assert has_strength(more, 1)
    assert filled(np.vstack([X, more])) == most
