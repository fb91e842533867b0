"""Pickles: of this release, and of every released format."""

import copy
import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist

from lattice_sampler import (
    Campaign,
    Categorical,
    DensestPackingSampler,
    DesignScaler,
    Surrogate,
    UnitCubeScaler,
    next_batch,
)
from lattice_sampler._common.stored import LAYOUTS

RELEASED = sorted(Path(__file__).with_name("stored").glob("format_*.pickle"))


class PublicClassesOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert module.startswith("numpy") or name in ("DensestPackingSampler", "Surrogate")
        return super().find_class(module, name)


@pytest.mark.parametrize(
    "drawn", [7, *(pytest.param(n, marks=pytest.mark.slow) for n in (0, 20, 53))]
)
@pytest.mark.parametrize(
    "options",
    [
        {"d": 3},
        {"d": 3, "rotation": "magic", "n_trials": 2},
        {"d": 2, "lattice": np.eye(2), "optimization": "latin"},
        {"d": 3, "optimization": "random-cd"},
        {"d": 2, "optimization": "imse"},
        pytest.param({"d": 2, "optimization": "maxpro"}, marks=pytest.mark.slow),
        {"d": 18},
    ],
)
@pytest.mark.slow
def test_a_copy_in_mid_run_goes_on_with_the_same_points(options, drawn):
    sampler = DensestPackingSampler(design_size=20, **options)
    first = sampler.random(drawn)
    pickled = PublicClassesOnly(io.BytesIO(pickle.dumps(sampler))).load()
    copies = [pickled, copy.deepcopy(sampler), copy.copy(sampler)]
    expected = sampler.random(30)
    for twin in copies:
        assert (twin.num_generated, repr(twin)) == (drawn, repr(sampler))
        assert_array_equal(twin.random(30), expected)
    assert_array_equal(pickled.reset().random(drawn), first)


def test_a_users_own_attributes_are_kept():
    sampler = DensestPackingSampler(2)
    sampler.study = "wing"
    assert pickle.loads(pickle.dumps(sampler)).study == "wing"


@pytest.mark.parametrize("scaler", [DesignScaler, UnitCubeScaler])
def test_a_scaler_is_copied_whole(scaler):
    fitted = scaler({"a": (0, 2), "b": Categorical([0.5, 0.1])}).fit([[0.5, 0.5]])
    twin = pickle.loads(pickle.dumps(fitted))
    assert vars(twin) == vars(fitted)


@pytest.mark.parametrize("stored", [DensestPackingSampler(2), DesignScaler(), Surrogate()])
def test_a_later_format_is_refused(stored):
    with pytest.raises(ValueError, match="stored in format 99"):
        stored.__setstate__(stored.__getstate__() | {"format_version": 99})


def test_a_surrogate_is_stored_as_plain_data_and_predicts_the_same():
    X = np.random.default_rng(0).random((20, 2))
    model = Surrogate([(0, 1)] * 2).fit(X, np.sin(3 * X))
    twin = PublicClassesOnly(io.BytesIO(pickle.dumps(model))).load()
    assert_array_equal(twin.predict(X / 2, return_std=True), model.predict(X / 2, return_std=True))
    assert_array_equal(twin.loo_predictions_, model.loo_predictions_)
    assert pickle.loads(pickle.dumps(Surrogate(noise=1))).get_params()["noise"] == 1


def test_a_samplers_and_a_campaigns_keys_are_those_written_out():
    assert set(Campaign({"a": (0, 1)}).__getstate__()) == {"format_version", *LAYOUTS["campaign"]}
    assert set(DensestPackingSampler(2).__getstate__()) == {"format_version", *LAYOUTS["sampler"]}


def test_the_current_format_has_a_fixture():
    version = DensestPackingSampler(2).__getstate__()["format_version"]
    assert f"format_{version}.pickle" in [path.name for path in RELEASED]


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_released_formats_open_whole(path):
    stored = pickle.loads(path.read_bytes())
    for sampler, drawn, following in stored["samplers"]:
        assert sampler.num_generated == drawn
        assert_array_equal(sampler.random(len(following)), following)
    for scaler, given, expected in stored["scalers"]:
        assert_allclose(scaler.transform(given), expected)
    for model, given, expected in stored.get("surrogates", []):
        assert_allclose(model.predict(given, return_std=True), expected, rtol=1e-4)
    for campaign, best in stored.get("campaigns", []):
        assert campaign.best == best


@pytest.mark.slow
@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_later_blocks_of_released_samplers_keep_their_spacing_and_strata(path):
    def is_latin(X):
        return (np.sort(np.floor(X * len(X)), axis=0) == np.arange(len(X))[:, None]).all()

    for sampler, drawn, _ in pickle.loads(path.read_bytes())["samplers"]:
        if not isinstance(sampler, DensestPackingSampler):
            assert is_latin(sampler.random(9))
            continue
        state = sampler.__getstate__()
        size, source = sampler.design_size, (state["cursor"] or {}).get("source", {})
        rest = sampler.random(9 * size - drawn)
        if state["strength"]:
            assert all(map(is_latin, np.split(rest[size - drawn :], 8)))
            continue
        random = [np.random.default_rng(seed).random(rest.shape) for seed in range(9)]
        assert pdist(rest).min() > 1.15 * np.median([pdist(X).min() for X in random])
        # Such a source holds the points so far, up to the end of the current block.
        if source.get("kind") in ("tripling", "gaps"):
            earlier = source["earlier"]
            whole = np.vstack([earlier, rest[len(earlier) - drawn :]])
            assert cdist(whole[len(earlier) :], earlier).min() > 0.7 * pdist(rest).min()
            assert source["kind"] == "gaps" or is_latin(whole)


def test_a_surrogate_of_format_2_gains_what_is_new():
    model, given, (_, std) = pickle.loads(RELEASED[1].read_bytes())["surrogates"][1]
    assert model.get_params()["warp"] is False
    twin = pickle.loads(pickle.dumps(model))
    assert_allclose(twin.predict(given, return_cov=True)[1].diagonal().T, std**2, rtol=1e-3)
    assert twin.sample_y(given, 3).shape == (2, 2, 3)
    bounds = {"a": (0, 4), "b": ["x", "y"], "c": range(5)}
    batch = next_batch(2, bounds, given, [[1.5, 2.5], [2.5, 6.5]], model=twin, rng=0)
    assert len(set(map(tuple, [*batch, *given]))) == 4


def test_a_pickled_campaign_opens_whole():
    campaign = pickle.loads(RELEASED[0].with_name("campaign_format_3.pickle").read_bytes())
    assert campaign.X.tolist() == [[1.5, "x"], [2.5, "y"]]
    assert_array_equal(campaign.y, [3.25, np.nan])
    assert list(campaign.to_frame()["status"]) == ["done", "failed", "pending"]
    assert campaign.ask(1)[0]["id"] == 4
