"""The QMCEngine contract, for each kind of design."""

import inspect
import logging
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.stats import qmc

from lattice_sampler import DensestPackingSampler
from lattice_sampler._common import progress
from lattice_sampler._points import sampler as sampler_module
from lattice_sampler._points.moves import imse
from lattice_sampler._points.sequences import cosets

slow = partial(pytest.param, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scramble": False},
        {"rotation": "magic", "n_trials": 3},
        slow({"rotation": "random", "n_trials": 3}),
        {"optimization": "latin"},
        {"optimization": "imse"},
        slow({"optimization": "maxpro"}),
        slow({"optimization": "random-CD"}),
        {"optimization": "lloyd"},
    ],
    ids=str,
)
class TestContract:
    @pytest.mark.parametrize(("d", "n"), [(0, 4), (2, 0), (0, 0), (1, 1), (1, 6), (2, 1), (3, 50)])
    def test_shape_and_range(self, options, d, n):
        sampler = DensestPackingSampler(d, rng=0, **options)
        X = sampler.random(n)
        assert isinstance(sampler, qmc.QMCEngine)
        assert (X.shape, X.dtype, sampler.num_generated) == ((n, d), np.float64, n)
        assert ((X > 0) & (X < 1)).all()

    def test_reset_replays(self, options):
        sampler = DensestPackingSampler(2, **options)
        first, second = sampler.random(12), sampler.random(7)
        assert sampler.reset() is sampler
        assert (sampler.num_generated, sampler.design_size) == (0, None)
        assert_array_equal(sampler.random(12), first)
        assert_array_equal(sampler.random(7), second)

    def test_fast_forward_skips(self, options):
        one, two = (DensestPackingSampler(2, design_size=8, rng=0, **options) for _ in range(2))
        one.random(5)
        assert two.fast_forward(5) is two
        assert_array_equal(one.random(10), two.random(10))

    def test_seeds(self, options):
        a, b, c = (DensestPackingSampler(3, rng=s, **options).random(20) for s in (0, 0, 1))
        assert_array_equal(a, b)
        assert np.array_equal(a, c) == ("scramble" in options)


@pytest.mark.parametrize("keyword", ["rng", "seed"])
@pytest.mark.parametrize(
    "make",
    [
        int,
        np.int64,
        np.random.default_rng,
        np.random.RandomState,
        np.random.SeedSequence,
        lambda s: [1, 2, s],
        lambda s: np.array([s, 0]),
    ],
)
def test_every_kind_of_seed(keyword, make):
    a, b, c = (DensestPackingSampler(2, **{keyword: make(s)}).random(9) for s in (5, 5, 6))
    assert_array_equal(a, b)
    assert not np.array_equal(a, c)


@pytest.mark.parametrize("shared", [np.random.default_rng(0), np.random.RandomState(0), None])
def test_engines_from_one_generator_differ(shared):
    a, b = (DensestPackingSampler(2, rng=shared).random(9) for _ in range(2))
    assert not np.array_equal(a, b)


def test_global_random_state_is_untouched():
    before = np.random.get_state()  # noqa: NPY002
    DensestPackingSampler(3, optimization="random-cd").random(10)
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


def test_the_first_non_empty_draw_sets_design_size():
    sampler = DensestPackingSampler(3, rng=0)
    sampler.fast_forward(0).random(0)
    assert sampler.design_size is None
    first = sampler.random(17)
    assert sampler.design_size == 17
    given = DensestPackingSampler(3, design_size=17, rng=0)
    assert_array_equal(given.random(17), first)
    assert given.reset().design_size == 17


def test_a_skip_that_sets_design_size_warns():
    sampler = DensestPackingSampler(2, rng=0)
    with pytest.warns(UserWarning, match="design_size=5"):
        sampler.fast_forward(5)
    assert sampler.design_size == 5


def test_random_cd_lowers_discrepancy():
    plain, tuned = (
        DensestPackingSampler(5, rng=0, optimization=name).random(64)
        for name in (None, "random-CD")
    )
    assert qmc.discrepancy(tuned) < qmc.discrepancy(plain)


@pytest.mark.parametrize(
    "bounds",
    [
        {"l_bounds": 10},
        {"l_bounds": 10, "endpoint": True},
        {"l_bounds": [-3, 2], "u_bounds": [4, 100]},
    ],
)
def test_integers_match_scipys(bounds):
    ours = DensestPackingSampler(2, rng=0).integers(n=300, **bounds)
    assert ours.dtype == np.int64
    assert_array_equal(
        ours, qmc.QMCEngine.integers(DensestPackingSampler(2, rng=0), n=300, **bounds)
    )


def test_repr_shows_what_differs_from_the_defaults():
    sampler = DensestPackingSampler(2, lattice=np.eye(2), optimization="latin")
    assert repr(DensestPackingSampler(3)) == "DensestPackingSampler(d=3)"
    assert repr(sampler) == (
        "DensestPackingSampler(d=2, lattice=[[1.0, 0.0], [0.0, 1.0]], optimization='latin')"
    )


def quadratures(function, d, seeds, n_estimates=2, n_points=8, **options):
    """With two estimates, half of the weight is on the user's own engine."""
    engines = (DensestPackingSampler(d, rng=seed, **options) for seed in range(seeds))
    sizes = {"n_estimates": n_estimates, "n_points": n_points}
    return np.array(
        [integrate.qmc_quad(function, [0] * d, [1] * d, qrng=e, **sizes) for e in engines]
    )


@pytest.mark.parametrize("optimization", [slow(None), slow("latin"), "imse", slow("maxpro")])
def test_qmc_quad_is_unbiased(optimization):
    """Choosing on this criterion, or moving toward the faces, would bias this mean."""

    def spread(x):
        return ((x - 0.5) ** 2).sum(axis=0) + 12 * ((x - 0.5) ** 2).prod(axis=0)

    options = {"optimization": optimization, "criterion": lambda X: -spread(X.T).mean()}
    integrals = quadratures(spread, 2, 80, n_trials=6, **options)[:, 0]
    assert abs(integrals.mean() - 1 / 4) < 3 * stats.sem(integrals) < 0.02


@pytest.mark.parametrize(("d", "optimization"), [slow(17, None), (3, "latin")])
def test_qmc_quad_has_an_honest_standard_error(d, optimization):
    def function(x):
        return np.exp(5 * x).sum(axis=0)

    integrals, errors = quadratures(function, d, 6, 8, 16, optimization=optimization).T
    scores = (integrals - d * np.expm1(5) / 5) / errors
    assert 0.2 < np.sqrt(np.mean(scores**2)) < 4  # Six t-scores, with 7 degrees of freedom.


@pytest.mark.parametrize("optimization", [slow(None), slow("latin"), "imse", slow("maxpro")])
def test_samples_of_scipys_distributions_are_unbiased_and_independent(optimization):
    engine = DensestPackingSampler(1, optimization=optimization, rng=0)
    values = stats.Normal().sample((5, 400), rng=engine)
    assert stats.kstest(values.ravel(), "norm").pvalue > 0.01
    assert stats.kstest(values[0], "norm").pvalue > 0.01
    columns = stats.Normal().sample((300, 2), rng=engine)
    assert abs(np.corrcoef(columns.T)[0, 1]) < 0.2


def test_replicates_search_for_no_design():
    scored = []
    engine = DensestPackingSampler(2, criterion=lambda X: scored.append(1) or 0, n_trials=5, rng=0)
    integrate.qmc_quad(lambda x: x[0], [0, 0], [1, 1], n_estimates=4, n_points=16, qrng=engine)
    assert scored == []


def integrate_with(engine):
    return integrate.qmc_quad(lambda x: x[0], [0], [1], n_estimates=2, n_points=12, qrng=engine)


AVERAGES = {
    "qmc_quad": integrate_with,
    "normal": lambda engine: qmc.MultivariateNormalQMC([0], engine=engine).random(12),
    "multinomial": lambda engine: qmc.MultinomialQMC([0.5, 0.5], 12, engine=engine).random(1),
}


@pytest.mark.parametrize("average", AVERAGES.values(), ids=AVERAGES)
@pytest.mark.parametrize("drawn", [0, 5])
def test_a_replicate_is_not_optimised_and_counts_as_a_skip(average, drawn, monkeypatch):
    monkeypatch.setattr(imse, "MAX_STEPS", 10)
    engine, twin = (DensestPackingSampler(1, optimization="imse", rng=0) for _ in range(2))
    engine.random(drawn), twin.random(drawn), twin.random(12)
    with monkeypatch.context() as patch:
        patch.setattr(imse, "imse_gradient", lambda *_: pytest.fail("it was optimised"))
        average(engine)
    assert (engine.num_generated, engine.design_size) == (drawn + 12, drawn or 12)
    stored, expected = pickle.loads(pickle.dumps(engine)), twin.random(3)
    assert_array_equal(engine.random(3), expected)
    assert_array_equal(stored.random(3), expected)


def test_a_second_integral_gets_another_first_replicate():
    engine = DensestPackingSampler(1, scramble=False, rng=0)
    first, second = qmc_points(engine), qmc_points(engine)
    assert not np.isin(first, second).any()


def qmc_points(engine):
    """Return the points that `qmc_quad` draws from the engine itself."""
    seen = []
    integrate.qmc_quad(
        lambda x: seen.append(x) or x[0], [0], [1], n_estimates=2, n_points=12, qrng=engine
    )
    return seen[-2]


def test_multinomial_counts_are_unbiased_with_an_optimised_engine():
    """Each draw of ten has one point in each tenth, which an optimised sequence does not."""
    engine = DensestPackingSampler(1, optimization="imse", rng=0)
    counts = qmc.MultinomialQMC([0.03, 0.07, 0.9], 10, engine=engine).random(200)
    assert (counts[:, 2] == 9).all()
    assert stats.binomtest(int(counts[:, 0].sum()), 200, 0.3).pvalue > 0.01


def test_a_multivariate_normal_keeps_its_variance_with_an_engine_that_leans():
    engine = DensestPackingSampler(4, optimization="imse", rng=0)
    assert_allclose(
        qmc.MultivariateNormalQMC([0] * 4, engine=engine).random(80).var(0), 1, atol=0.12
    )


def test_threads_that_share_a_sampler_get_different_points():
    sampler = DensestPackingSampler(3, rng=0)
    with ThreadPoolExecutor(4) as executor:
        X = np.vstack(list(executor.map(sampler.random, [50] * 8)))
    expected = DensestPackingSampler(3, design_size=50, rng=0).random(400)
    assert sampler.num_generated == 400
    assert_array_equal(np.unique(X, axis=0), np.unique(expected, axis=0))


def test_scipys_distributions_accept_the_engine():
    normal = qmc.MultivariateNormalQMC([1, 2], engine=DensestPackingSampler(2, rng=0)).random(500)
    assert_allclose(normal.mean(axis=0), [1, 2], atol=0.03)
    assert_allclose(np.cov(normal.T), np.eye(2), atol=0.06)
    counts = qmc.MultinomialQMC([0.2, 0.8], 100, engine=DensestPackingSampler(1, rng=0)).random(1)
    assert_allclose(counts, [[20, 80]], atol=1)
    values = stats.Normal().sample(400, rng=DensestPackingSampler(1, rng=0))
    assert stats.kstest(values, "norm").statistic <= 1 / 400


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"d": -1}, "d must be a non-negative integer value"),
        ({"d": 1.5}, "d must be a non-negative integer value"),
        ({"d": 10**6}, "d must be at most"),
        ({"design_size": 0}, "design_size must be at least 1"),
        ({"design_size": 10**12}, "design_size is too large"),
        ({"lattice": "leech"}, "lattice must be one of 'densest'"),
        ({"lattice": np.eye(3)}, "lattice must have shape"),
        ({"lattice": [[1, 2], [2, 4]]}, "lattice is singular"),
        ({"lattice": [[1, 1], [1, 1 + 1e-8]]}, "lattice is nearly singular"),
        ({"lattice": [[1, np.nan], [0, 1]]}, "lattice has NaN"),
        ({"lattice": [[1, 0], [0, 2**0.5]], "rotation": "magic"}, "integer matrix"),
        ({"d": 9, "lattice": "covering", "rotation": "magic"}, "only up to d=8"),
        ({"d": 17, "lattice": "integer"}, "only up to d=16"),
        ({"d": 17, "rotation": "magic"}, "only up to d=16"),
        ({"rotation": None}, "rotation must be one of"),
        ({"criterion": "maximin"}, "criterion must be one of"),
        ({"n_trials": 0}, "n_trials must be at least 1"),
        ({"scramble": "no"}, "scramble must be True or False"),
        ({"optimization": "toto"}, "'toto' is not a valid optimization method"),
        ({"rng": -1}, "rng must be a non-negative integer"),
        ({"rng": [1, -2]}, "rng must be a non-negative integer"),
        ({"rng": "1"}, "rng must be a non-negative integer"),
        ({"seed": 0.5}, "seed must be a non-negative integer"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        DensestPackingSampler(**{"d": 2, **arguments})


def test_rng_and_seed_together():
    with pytest.raises(TypeError, match="not both"):
        DensestPackingSampler(2, rng=0, seed=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.random(-1), "n must be a non-negative integer"),
        (lambda s: s.random(2.5), "n must be a non-negative integer"),
        (lambda s: s.random(10**12), "too large"),
        (lambda s: s.fast_forward(10**12), "too large"),
        (lambda s: s.random(3, workers=0), "workers"),
        (lambda s: s.integers(1.5), "must be integers"),
        (lambda s: s.integers(5, u_bounds=2), "not consistent"),
        (lambda s: s.integers([1, 2, 3]), "broadcastable"),
    ],
)
def test_a_refused_call_changes_nothing(call, message):
    sampler = DensestPackingSampler(2, rng=0)
    with pytest.raises(ValueError, match=message):
        call(sampler)
    assert_array_equal(sampler.random(9), DensestPackingSampler(2, rng=0).random(9))


@pytest.mark.parametrize("value", [np.nan, None, [1, 2]])
def test_a_criterion_must_return_a_number(value):
    sampler = DensestPackingSampler(2, criterion=lambda X: value)
    with pytest.raises(ValueError, match="criterion must return one real number"):
        sampler.random(5)
    assert sampler.design_size is None


@pytest.mark.parametrize("optimization", [None, "latin"])
def test_an_interrupted_draw_changes_nothing(optimization, monkeypatch):
    sampler, twin = (DensestPackingSampler(3, rng=0, optimization=optimization) for _ in range(2))
    sampler.random(10), twin.random(10)
    calls, real = [], cosets.points_in_box

    def interrupt_the_third(*args, **kwargs):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return real(*args, **kwargs)

    monkeypatch.setattr(cosets, "points_in_box", interrupt_the_third)
    with pytest.raises(KeyboardInterrupt):
        sampler.random(100)
    assert sampler.num_generated == 10
    assert_array_equal(sampler.random(100), twin.random(100))


def test_long_work_logs_progress(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "lattice_sampler")
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_REPORTS", 0)
    DensestPackingSampler(2, n_trials=4).random(10)
    assert "Comparing 4 designs of 10 points: 100%" in caplog.messages
    assert "Listing lattice points: 100%" in caplog.messages


@pytest.fixture
def no_design(monkeypatch):
    monkeypatch.setattr(
        sampler_module, "start_sequence", lambda *_: pytest.fail("work was started")
    )


@pytest.mark.parametrize(("d", "n"), [(20, 60), (16, 200_000)])
def test_lloyd_refuses_first_a_diagram_that_would_never_finish(d, n, no_design):
    with pytest.raises(ValueError, match=f"{n} points in {d} dimensions is too large"):
        DensestPackingSampler(d, optimization="lloyd").random(n)


@pytest.mark.parametrize(("d", "n", "name"), [(8, 2000, "lloyd"), (4, 10**5, "random-cd")])
def test_a_slow_optimiser_warns_first(d, n, name, no_design):
    with pytest.raises(UserWarning, match=f"'{name}' is slow"):
        DensestPackingSampler(d, optimization=name).random(n)


@pytest.mark.parametrize("d", [2, 3, slow(5)])
def test_lloyd_moves_the_points_as_scipys_does(d):
    class Same(qmc.QMCEngine):
        def __init__(self):
            super().__init__(d, optimization="lloyd")

        def _random(self, n=1, *, workers=1):
            return DensestPackingSampler(d, rng=0).random(n)

    X = DensestPackingSampler(d, optimization="lloyd", rng=0).random(120)
    assert np.abs(X - DensestPackingSampler(d, rng=0).random(120)).max() > 0.01
    assert_allclose(X, Same().random(120))


def test_running_out_of_memory_says_what_is_needed(monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(sampler_module, "start_sequence", fail)
    sampler = DensestPackingSampler(2)
    with pytest.raises(MemoryError, match=r"100,000,000 points in 2 dimensions needs up to \d"):
        sampler.random(10**8)
    assert sampler.design_size is None


def test_random_base2_draws_a_power_of_two():
    sampler, twin = (DensestPackingSampler(3, rng=0) for _ in range(2))
    for m in (4, 4, 0):
        assert_array_equal(sampler.random_base2(m=m), twin.random(2**m))


@pytest.mark.parametrize("m", [-1, 2.5, 10**9])
def test_random_base2_refuses_a_bad_m(m):
    with pytest.raises(ValueError, match=r"^m (must be|is too large)"):
        DensestPackingSampler(2).random_base2(m)


@pytest.mark.parametrize(
    ("engine", "missing"),
    [
        (qmc.LatinHypercube, {"lhs_method"}),
        (qmc.Sobol, {"bits", "MAXDIM", "dtype_i", "maxn"}),
        (qmc.Halton, {"base"}),
    ],
)
def test_only_the_documented_names_of_scipys_engines_are_missing(engine, missing):
    def names(cls):
        public = {name for name in dir(cls(2)) if not name.startswith("_")}
        return public | set(inspect.signature(cls).parameters)

    assert names(engine) - names(DensestPackingSampler) <= missing
