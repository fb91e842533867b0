import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import Bounds
from sklearn import clone, config_context
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from lattice_sampler import Categorical, DesignScaler, UnitCubeScaler

U = np.random.default_rng(0).random((20, 2))
NAMED = {"load": (10, 20), "angle": (-1, 1)}
CHECKED = [
    UnitCubeScaler(),
    UnitCubeScaler((-2, 5), out_of_bounds="clip"),
    DesignScaler((-2, 5), out_of_bounds="extrapolate"),
    DesignScaler(out_of_bounds="clip"),
]


@estimator_checks.parametrize_with_checks(CHECKED)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("scaler", CHECKED)
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_global_output_transform_pandas,
    ],
)
def test_feature_name_checks(scaler, check):
    check(type(scaler).__name__, scaler)


@pytest.mark.parametrize(
    "bounds",
    [
        [(10, 20), (-1, 1)],
        ([10.0, 20.0], [-1, 1]),
        np.array([[10, 20], [-1, 1]]),
        Bounds([10, -1], [20, 1]),
        NAMED,
        [stats.uniform(10, 10), stats.Uniform(a=-1, b=1)],
    ],
)
def test_every_form_of_bounds_matches_scipys_scale(bounds):
    forward, back = DesignScaler(bounds).fit(U), UnitCubeScaler(bounds).fit(U)
    X = forward.transform(U)
    assert_allclose(X, stats.qmc.scale(U, [10, -1], [20, 1]))
    assert_allclose(back.transform(X), U)
    assert_array_equal(forward.inverse_transform(X), back.transform(X))
    assert_array_equal(back.inverse_transform(U), X)


@pytest.mark.parametrize("bounds", [(2, 4), [2, 4], np.array([2, 4]), Bounds(2, 4)])
def test_one_pair_serves_all_columns(bounds):
    assert_allclose(DesignScaler(bounds).fit_transform(U), 2 + 2 * U)


@pytest.mark.filterwarnings("ignore:invalid value encountered in reduce")  # scikit-learn sums X.
def test_rounding_never_leaves_the_bounds():
    rng = np.random.default_rng(0)
    bounds = np.sort(rng.normal(size=(300, 2)) * 10.0 ** rng.integers(-9, 9, (300, 2)))
    bounds[:3] = [(-1e308, 1e308), (0.1, np.nextafter(0.1, 1)), (0, 5e-324)]
    unit = np.tile([[0], [2.0**-60], [0.3], [1 - 2.0**-53], [1]], 300)
    scaler = DesignScaler(bounds)
    X = scaler.fit_transform(unit)
    assert ((bounds[:, 0] <= X) & (bounds[:, 1] >= X)).all()
    assert_array_equal(X[[0, -1]].T, bounds)
    assert np.abs(scaler.inverse_transform(X) - 0.5).max() <= 0.5


def test_equal_bounds_fix_a_factor():
    scaler = DesignScaler([(0.1, 0.1), (0, 1)])
    X = scaler.fit_transform(U)
    assert (X[:, 0] == 0.1).all()
    assert (scaler.inverse_transform(X)[:, 0] == 0.5).all()


def test_out_of_bounds():
    outside = [[25.0], [5.0]]
    assert_allclose(UnitCubeScaler((10, 20)).fit_transform(outside), [[1.5], [-0.5]])
    assert_allclose(
        UnitCubeScaler((10, 20), out_of_bounds="clip").fit_transform(outside), [[1], [0]]
    )
    with pytest.raises(ValueError, match=r"column 0, holds 25\.0, outside"):
        UnitCubeScaler((10, 20), out_of_bounds="raise").fit_transform(outside)
    with pytest.raises(ValueError, match="outside the unit cube"):
        DesignScaler().fit_transform([[1.001]])


def test_named_bounds_match_columns_by_name():
    frame = pd.DataFrame({"angle": [0.5, -1], "load": [12, 20]}, index=["a", "b"])
    scaler = UnitCubeScaler(NAMED).set_output(transform="pandas").fit(frame)
    expected = pd.DataFrame({"load": [0.2, 1], "angle": [0.75, 0]}, index=["a", "b"])
    for columns in (["angle", "load"], ["load", "angle"]):
        pd.testing.assert_frame_equal(scaler.transform(frame[columns]), expected)
    back = scaler.inverse_transform(expected[["angle", "load"]])
    assert_allclose(back, frame[["load", "angle"]])
    with pytest.raises(ValueError, match="no column names"):
        scaler.transform(frame.to_numpy())


@pytest.mark.parametrize("scaler", [DesignScaler, UnitCubeScaler])
@pytest.mark.parametrize("columns", [["load", "angel"], [0, 1], ["load", "load"]])
def test_other_names_are_never_matched_by_position(scaler, columns):
    with pytest.raises(ValueError, match="matched by name, but it lacks"):
        scaler(NAMED).fit(U).transform(pd.DataFrame(U, columns=columns))


def test_pandas_output_keeps_each_factors_dtype():
    bounds = {"k": stats.randint(1, 5), "kind": ["a", "b"]}
    frame = clone(DesignScaler(bounds).set_output(transform="pandas")).fit_transform(U)
    assert frame.dtypes.astype(str).to_dict() == {"k": "int64", "kind": "category"}
    with config_context(transform_output="pandas"):
        pd.testing.assert_frame_equal(DesignScaler(bounds).fit_transform(U), frame)


def test_grid_search_over_a_pipeline():
    X = DesignScaler({"a": (0, 9), "b": Categorical([1, 2, 4])}).fit_transform(U)
    pipeline = make_pipeline(UnitCubeScaler(out_of_bounds="clip"), Ridge(1e-6))
    right = [(0, 9), Categorical([1, 2, 4])]
    search = GridSearchCV(pipeline, {"unitcubescaler__bounds": [(0, 1), right]}, cv=2)
    assert search.fit(X, X[:, 0]).best_params_ == {"unitcubescaler__bounds": right}


@pytest.mark.parametrize("scaler", [DesignScaler, UnitCubeScaler])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(0, 1), (3, 2)]}, r"bounds\[1\] is reversed"),
        ({"bounds": {"a": (0, 1), "b": (0, np.nan)}}, r"bounds\['b'\] must be finite"),
        ({"bounds": (0, np.inf)}, "infinity"),
        ({"bounds": Bounds()}, "infinity"),
        ({"bounds": [(0, 1)] * 3}, "X has 2 columns, but bounds has 3"),
        ({"bounds": [(0, 1), [1, 2, 3]]}, "Categorical"),
        ({"bounds": [(0, 1), (False, True)]}, "Categorical"),
        ({"bounds": [(0, 1), "ab"]}, r"bounds\[1\] must be"),
        ({"bounds": None}, "bounds must be"),
        ({"bounds": []}, "at least one factor"),
        ({"bounds": {1: (0, 1)}}, "must be strings"),
        ({"out_of_bounds": "wrap"}, "out_of_bounds must be one of"),
    ],
)
def test_a_failed_fit_names_the_cause_and_fits_nothing(scaler, arguments, message):
    scaler = scaler(**arguments)
    with pytest.raises(ValueError, match=message):
        scaler.fit(U)
    with pytest.raises(NotFittedError):
        scaler.transform(U)
