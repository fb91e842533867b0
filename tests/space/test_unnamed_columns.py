"""A first column without a heading is dropped if it is an index, and read if it is data."""

import csv
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lattice_sampler import (
    DesignScaler,
    Surrogate,
    UnitCubeScaler,
    make_design,
    next_batch,
    select_points,
)

RUNS = pd.DataFrame(np.random.default_rng(0).integers(64, size=(12, 2)) / 64, columns=["a", "b"])
Y = np.sin(3 * RUNS["a"] + RUNS["b"]).to_numpy()
INDEXES = {
    "plain": range(12),
    "filtered": range(3, 39, 3),
    "shuffled": np.random.default_rng(0).permutation(40)[:12],
    "concatenated": [*range(8), *range(4)],
    "labels": [f"run {k}" for k in range(12)],
    "dates": pd.date_range("2024", periods=12),
}
FORMS = {
    "pandas": lambda text: pd.read_csv(io.StringIO(text)),
    "polars": lambda text: pl.read_csv(io.StringIO(text)),
    "records": lambda text: list(csv.DictReader(io.StringIO(text))),
    "lists": lambda text: pd.read_csv(io.StringIO(text)).to_dict("list"),
}
READERS = {
    "existing": lambda bounds, X: make_design(2, bounds, existing=X, rng=0),
    "scaler": lambda bounds, X: UnitCubeScaler(bounds).fit(X).transform(X),
    "inverse": lambda bounds, X: DesignScaler(bounds).fit(X).inverse_transform(X),
    "surrogate": lambda bounds, X: Surrogate(bounds).fit(X, Y).predict(X),
    "batch": lambda bounds, X: next_batch(1, bounds, X, np.ones(12), pending=X, rng=0),
}
QUICK_READERS = [READERS["existing"], READERS["scaler"]]
EVERY_READER = [
    pytest.param(read, id=name, marks=[pytest.mark.slow] * (name in ("surrogate", "batch")))
    for name, read in READERS.items()
]


def saved(frame, index="plain", form="pandas"):
    return FORMS[form](frame.set_axis(INDEXES[index]).to_csv())


@pytest.mark.parametrize("read", EVERY_READER)
@pytest.mark.parametrize("bounds", [(0, 1), [(0, 1)] * 2, {"a": (0, 1), "b": (0, 1)}], ids=str)
def test_an_index_that_nothing_asks_for_is_dropped(bounds, read):
    assert_array_equal(read(bounds, saved(RUNS)), read(bounds, RUNS))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("index", INDEXES)
def test_every_kind_of_index_in_every_form_of_table(index, form):
    assert_array_equal(READERS["scaler"]((0, 1), saved(RUNS, index, form)), RUNS)


@pytest.mark.parametrize("read", EVERY_READER)
@pytest.mark.parametrize(("form", "name"), [("pandas", "Unnamed: 0"), ("records", "")])
def test_an_index_that_is_named_or_counted_is_read(form, name, read):
    bounds = {name: (0, 11), "a": (0, 1), "b": (0, 1)}
    table, numbers = saved(RUNS, form=form), saved(RUNS).to_numpy()
    expected = read(list(bounds.values()), numbers)
    assert_array_equal(read(bounds, table), expected)
    assert_array_equal(read(list(bounds.values()), table), expected)


def test_d_counts_the_columns():
    assert make_design(2, (0, 11), d=3, existing=saved(RUNS), rng=0).shape == (2, 3)
    assert make_design(2, (0, 11), d=2, existing=saved(RUNS), rng=0).shape == (2, 2)


@pytest.mark.parametrize("read", QUICK_READERS)
@pytest.mark.parametrize("first", [Y, np.arange(12) % 2 * 3, np.arange(12.0) * 5, -np.arange(12)])
def test_data_without_a_heading_are_dropped_only_as_one_column_too_many(first, read):
    table = pd.DataFrame({"": first, **RUNS})
    assert_array_equal(read((0, 1), table), read((0, 1), table.to_numpy()))
    assert_array_equal(read([(0, 1)] * 2, table), read((0, 1), RUNS))


def test_a_category_without_a_heading_is_read():
    assert make_design(2, ["x", "y"], existing={"": ["x"], "b": ["y"]}, rng=0).shape == (2, 2)
    assert Surrogate().fit(pd.DataFrame({"": ["x", "y"] * 6, **RUNS}), Y).n_features_in_ == 3
    assert Surrogate().fit(saved(RUNS, "labels"), Y).n_features_in_ == 2


def test_empty_columns_go_before_the_index():
    table = saved(RUNS).assign(**{"Unnamed: 3": np.nan})
    assert_array_equal(READERS["scaler"]((0, 1), table), RUNS)
    assert_array_equal(READERS["scaler"]([(0, 1)] * 3, table), saved(RUNS))


@pytest.mark.slow
def test_responses_without_a_heading_are_kept():
    both = np.column_stack([Y, Y**2])
    model = Surrogate((0, 1)).fit(RUNS, pd.DataFrame(both, columns=["", "b"]))
    assert_allclose(model.predict(RUNS), Surrogate((0, 1)).fit(RUNS, both).predict(RUNS))
    assert Surrogate((0, 1)).fit(RUNS, {"": np.arange(12)}).predict(RUNS).shape == (12, 1)


@pytest.mark.parametrize("index", ["plain", "filtered", "shuffled", "labels"])
def test_the_index_of_saved_responses_is_dropped(index):
    predicted = Surrogate((0, 1)).fit(RUNS, saved(pd.DataFrame({"y": Y}), index)).predict(RUNS)
    assert_allclose(predicted, Y[:, None], atol=0.05)


@pytest.mark.parametrize("form", FORMS)
def test_select_points_reads_the_index_only_if_both_tables_have_it(form):
    table, numbers = saved(RUNS, form=form), saved(RUNS).to_numpy()
    first = FORMS[form](RUNS[:4].to_csv())
    with_index = select_points(numbers, 3, existing=numbers[:4])
    assert_array_equal(select_points(table, 3, existing=first), with_index)
    assert_array_equal(select_points(numbers, 3, existing=first), with_index)
    without = select_points(RUNS, 3, existing=RUNS[:4])
    assert_array_equal(select_points(RUNS, 3, existing=first), without)
    assert_array_equal(select_points(RUNS.to_numpy(), 3, existing=first), without)
    assert_array_equal(select_points(table, 3, existing=RUNS[:4]), without)
