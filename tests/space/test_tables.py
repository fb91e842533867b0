"""Runs as users keep them, wherever runs are read."""

import datetime
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lattice_sampler import (
    Categorical,
    DesignScaler,
    Surrogate,
    UnitCubeScaler,
    make_design,
    next_batch,
)

BOUNDS = {"Load": (0, 5), "alloy": ["Steel", "brass"], "step": np.arange(1, 5) * 0.1, "k": range(3)}
RUNS = make_design(12, BOUNDS, as_frame=True, rng=0)
RUNS["Load"] = (RUNS["Load"] * 16).round() / 16  # Exact in float32 and in text.
Y = np.sin(RUNS["Load"]).to_numpy()
WORDS = RUNS["alloy"].astype(str)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def through_csv(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv(**options)))


FORMS = {
    "csv": through_csv(RUNS, index=False),
    "csv with its index": through_csv(RUNS),
    "names": RUNS.rename(columns={"Load": "\ufeff load", "alloy": "ALLOY\xa0"}),
    "levels": RUNS.assign(alloy=" " + WORDS.str.upper() + " "),
    "nullable": RUNS.convert_dtypes(),
    "records": RUNS.to_dict("records"),
    "lists": RUNS.to_dict("list"),
    "dicts": RUNS.to_dict(),
    "structured": RUNS.to_records(index=False),
    "polars": pl.DataFrame(RUNS.to_dict("list")),
    "typed": RUNS.round({"step": 1}),
    "float32": RUNS.astype({"Load": "float32", "step": "float32"}),
    "text": RUNS.astype(str),
    "decimal commas": RUNS.assign(step=RUNS["step"].astype(str).str.replace(".", ",")),
}
READERS = {
    "existing": lambda X: make_design(3, BOUNDS, existing=X, rng=0),
    "scaler": lambda X: UnitCubeScaler(BOUNDS, out_of_bounds="raise").fit_transform(X),
    "surrogate": lambda X: Surrogate(BOUNDS).fit(X, Y).predict(X).round(3),
}


@pytest.mark.parametrize("reader", ["scaler", slow("existing"), slow("surrogate")])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_the_same_runs(form, reader):
    read = READERS[reader]
    assert_array_equal(read(FORMS[form]), read(RUNS))


@pytest.mark.parametrize("form", ["names", slow("records"), slow("typed"), slow("levels")])
@pytest.mark.slow
def test_next_batch_reads_them_too(form):
    assert_array_equal(
        *(next_batch(2, BOUNDS, X, Y, pending=X[:2], rng=0) for X in (FORMS[form], RUNS))
    )


@pytest.mark.parametrize("blank", [slow(np.nan), slow(None), pd.NA, slow(" ")])
def test_wholly_empty_rows(blank):
    X = pd.concat([RUNS[:5], pd.DataFrame([[blank] * 4], columns=list(RUNS)), RUNS[5:]])
    y = np.insert(Y, 5, np.nan)
    assert_array_equal(READERS["existing"](X), READERS["existing"](RUNS))
    assert_array_equal(READERS["scaler"](X), np.insert(READERS["scaler"](RUNS), 5, np.nan, axis=0))
    assert_array_equal(next_batch(2, BOUNDS, X, y, rng=0), next_batch(2, BOUNDS, RUNS, Y, rng=0))
    with pytest.raises(ValueError, match=r"that row of X is empty.*row 5"):
        next_batch(2, BOUNDS, X, np.insert(Y, 5, 1))


@pytest.mark.parametrize(
    "levels",
    [
        ["None", "some"],
        ["NA", "EU"],
        ["1", "2", "10"],
        ["01", "02"],
        ["true", "false"],
        ["sqrt", 0.5],
        ["sqrt", 0.1 + 0.2, None],
        [None, 8, 16],
        [True, False],
        [True, 1.5, "a"],
        [(3,), (3, 3)],
        ["a", "A", " a"],
        [datetime.date(2024, 1, 1), datetime.date(2024, 7, 1)],
        list(pd.date_range("2024", periods=3)),
    ],
    ids=str,
)
def test_our_own_output_comes_back_through_csv(levels):
    bounds = {"x": (0, 1), "level": Categorical(levels)}
    runs = make_design(6, bounds, as_frame=True, rng=0)
    scaler = UnitCubeScaler(bounds).fit(runs)
    assert_allclose(scaler.transform(through_csv(runs)), scaler.transform(runs))


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("Load", pd.NA, "column 'Load', holds NaN or nothing.*row 2"),
        (
            "Load",
            "1,250",
            "column 'Load', must be real numbers, but holds '1,250' in row 2.*decimal",
        ),
        ("Load", "3 kN", "column 'Load', must be real numbers, but holds '3 kN' in row 2"),
        ("Load", np.inf, "column 'Load', holds infinity.*row 2"),
        ("alloy", None, "column 'alloy', holds NaN or nothing.*row 2"),
    ],
)
@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_a_bad_cell_is_named_by_row_and_column(column, cell, message, read):
    X = RUNS.astype(object)
    X.loc[2, column] = cell
    with pytest.raises(ValueError, match=message):
        read(X)


@pytest.mark.parametrize(
    ("levels", "cell"), [(["ab", "AB"], "Ab"), (["None", "NA"], np.nan), (["1", "01"], 1.0)]
)
def test_an_ambiguous_level_is_refused(levels, cell):
    with pytest.raises(ValueError, match=r"could be any of .*row 0"):
        make_design(2, [(0, 1), Categorical(levels)], existing=[[0.5, cell]])


@pytest.mark.parametrize(
    "text", ["2,514.5", "2.514,5", "2 514,5", "2\u202f514.5", "2'514.5", "2514,5"]
)
def test_a_number_with_one_reading_is_read(text):
    assert_allclose(
        UnitCubeScaler((0, 1000)).fit_transform([[text], ["1.25"]]).T, [[2.5145, 0.00125]]
    )


@pytest.mark.parametrize("text", ["980,5", "2.514,5", "2 514,5", "1.000.000"])
def test_a_point_that_may_mark_thousands_is_refused_beside_a_decimal_comma(text):
    for table in ([[text], ["1.250"]], [[text, "1.250"]]):
        with pytest.raises(ValueError, match=r"holds '1\.250', whose point may mark thousands"):
            UnitCubeScaler((0, 1e6)).fit_transform(table)


@pytest.mark.parametrize("text", ["980.5", "2,514.5", "2 514.5", "1,000,000"])
def test_a_point_is_a_decimal_point_where_nothing_says_otherwise(text):
    assert_allclose(UnitCubeScaler((0, 1e6)).fit_transform([[text], ["1.250"]])[1], 1.25e-6)


def test_names_that_differ_only_in_case_stay_apart():
    scaler = UnitCubeScaler({"t": (0, 1), "T": (0, 10)})
    assert_allclose(scaler.fit_transform({"T": [5], "t": [1]}), [[1, 0.5]])
    with pytest.raises(ValueError, match=r"repeats \['ab'\]"):
        make_design(1, {"ab": (0, 1)}, existing={"Ab": [0.5], "AB": [0.1]})


def test_a_file_read_with_the_wrong_separator_gets_a_hint():
    with pytest.raises(ValueError, match="sep=';'"):
        READERS["existing"](through_csv(RUNS, sep=";", index=False))


def test_a_bound_held_as_float32_is_within_bounds():
    assert UnitCubeScaler((0, 0.1), out_of_bounds="raise").fit_transform(np.float32([[0.1]])) == 1


@pytest.mark.parametrize("unit", ["D", "s", "ns"])
def test_dates_stay_dates(unit):
    dates = np.array(["2024-01-01", "2024-07-01"], dtype=f"datetime64[{unit}]")
    bounds = {"day": Categorical(dates)}
    frame = make_design(2, bounds, as_frame=True, rng=0)
    assert all(isinstance(day, datetime.date) for day in frame["day"])
    assert sorted(pd.to_datetime(frame["day"])) == list(pd.to_datetime(dates))
    assert_allclose(UnitCubeScaler(bounds).fit_transform({"day": dates}), [[0.25], [0.75]])


def test_polars_output_has_proper_dtypes():
    bounds = BOUNDS | {"on": Categorical([True, False]), "depth": Categorical([None, 3])}
    unit = np.random.default_rng(0).random((9, 6))
    scaler = DesignScaler(bounds).set_output(transform="polars")
    frame = scaler.fit_transform(unit)
    kinds = [pl.Float64, pl.Enum(BOUNDS["alloy"]), pl.Float64, pl.Int64, pl.Boolean, pl.Int64]
    assert frame.dtypes == kinds
    assert frame.rows() == list(map(tuple, DesignScaler(bounds).fit_transform(unit)))
    assert scaler.transform(scaler.inverse_transform(frame)).rows() == frame.rows()


@pytest.mark.parametrize("dtype", [float, int, object])
@pytest.mark.parametrize(
    "form", [lambda X: X, list, lambda X: {"a": X[:, 0], "b": list(X[:, 1])}], ids=range(3)
)
def test_masked_cells_are_empty(form, dtype):
    X = np.ma.masked_equal(np.array([[1, 2], [-9, -9], [3, 4]], dtype=dtype), -9)
    scaler = UnitCubeScaler((0, 4))
    assert_array_equal(scaler.fit_transform(form(X)), [[0.25, 0.5], [np.nan] * 2, [0.75, 1]])
    X[2, 1] = np.ma.masked
    with pytest.raises(ValueError, match=r"column 1, holds NaN or nothing.*row 2"):
        make_design(1, (0, 4), existing=form(X))
