"""Pickles name only public paths, and whatever a release could pickle still opens."""

import inspect
import io
import pickle
import pkgutil
import runpy
from pathlib import Path

import numpy as np
import pytest

from lattice_sampler import Campaign, Categorical, DesignScaler, LatticeRuleSampler, Surrogate

STORED = Path(__file__).with_name("stored")
WRITER = runpy.run_path(str(STORED / "write_public.py"))


class PublicPathsOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert not (module.startswith("lattice_sampler") and "._" in f"{module}.{name}")
        return super().find_class(module, name)


def reopened(value):
    return PublicPathsOnly(io.BytesIO(pickle.dumps(value))).load()


def test_every_public_function_class_and_method_is_pickled_by_a_public_path():
    objects = WRITER["public_objects"]()
    assert {"lattice_sampler.plot.plot_design", "lattice_sampler.Surrogate.fit"} < set(objects)
    assert reopened(objects) == objects


@pytest.mark.slow
def test_every_result_is_pickled_by_a_public_path():
    returned = set()
    for public in WRITER["public_objects"]().values():
        annotation = inspect.signature(public).return_annotation
        if getattr(annotation, "__module__", "").startswith("lattice_sampler"):
            returned.add(annotation)
    results = list(WRITER["results"]())
    assert set(map(type, results)) == returned
    for result in results:
        np.testing.assert_equal(vars(reopened(result)), vars(result))


def test_instances_are_pickled_by_public_paths(tmp_path):
    bounds = {"a": (0, 1), "b": Categorical(["x", "y"])}
    campaign = Campaign(bounds, tmp_path / "runs", goal="min")
    campaign.tell(campaign.ask(3), [1, 2, 3])
    for value in (campaign, campaign.model, DesignScaler(bounds), LatticeRuleSampler(2)):
        assert repr(reopened(value)) == repr(value)
    assert isinstance(reopened(campaign.model.predict).__self__, Surrogate)


@pytest.mark.parametrize("path", sorted(STORED.glob("public_*.pickle")), ids=lambda path: path.stem)
def test_what_a_release_could_pickle_still_opens(path):
    stored = pickle.loads(path.read_bytes())
    assert stored["objects"] == {name: pkgutil.resolve_name(name) for name in stored["objects"]}
    assert stored["partial"](rng=0).shape == (4, 2)
    for result, attributes in stored["results"]:
        np.testing.assert_equal({key: getattr(result, key) for key in attributes}, attributes)
        assert repr(reopened(result)) == repr(result)


def test_every_format_has_such_a_fixture():
    def versions(pattern):
        return {path.stem.rpartition("_")[2] for path in STORED.glob(pattern)}

    assert versions("public_*.pickle") == versions("format_*.pickle")
