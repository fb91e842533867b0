"""A warning points at the user's line, whatever lies between it and the library."""

import functools

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from lattice_sampler import DensestPackingSampler, DesignScaler
from lattice_sampler._points.moves import problem

X = np.full((3, 1), 0.5)
# Levels that look like a range of numbers are warned of.
BOUNDS = [["1", "5"]]


def draw():
    return DensestPackingSampler(2, optimization="maxpro", rng=0)


CALLS = {
    "directly": lambda: draw().fast_forward(1),
    "contextlib": lambda: draw().random(5),
    "functools": lambda: functools.singledispatch(draw().random)(5),
    "set_output": lambda: DesignScaler(BOUNDS).set_output(transform="pandas").fit_transform(X),
    "pipeline": lambda: make_pipeline(DesignScaler(BOUNDS), "passthrough").fit(X),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_warning_points_at_the_calling_line(call, monkeypatch):
    monkeypatch.setitem(problem.MAX_MOVED_ROWS, "maxpro", 4)
    with pytest.warns(UserWarning, match=r"design_size|too much work|'1'") as caught:
        call()
    assert {(w.filename, w.lineno) for w in caught} == {(__file__, call.__code__.co_firstlineno)}


def test_a_warning_inside_a_callback_points_at_the_callback():
    def criterion(X):
        return draw().fast_forward(1).d

    with pytest.warns(UserWarning, match="design_size") as caught:
        DensestPackingSampler(2, criterion=criterion, n_trials=1).random(3)
    assert caught[0].lineno == criterion.__code__.co_firstlineno + 1
