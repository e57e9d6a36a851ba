"""The tables that users really bring: names, types, gaps, units and sizes."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_exports_equal, quick, quick_paper
from sklearn.multioutput import MultiOutputRegressor

from sgeregressor import PSGESymbolicRegressor


def default(**parameters):
    return PSGESymbolicRegressor(random_state=0, **parameters)


@pytest.mark.parametrize(
    "names",
    [
        *(
            [name, "x0"]
            for name in ("E", "I", "N", "lambda", "sin", "x1", "pi", "const", "np", "X")
        ),
        ["flow rate", "flow_rate"],
        ["yield %", "T (°C)"],
        ["a|b", "<e>"],
        [7, 3],
        [1, "b"],
        ['say "a"', "it's\nb"],
        [("a", 1), ("a", 2)],
    ],
    ids=str,
)
@pytest.mark.slow
def test_names_change_nothing_and_stay_intact(names, X, y):
    frame = pd.DataFrame(X, columns=names)
    model, bare = quick(generations=5).fit(frame, y), quick(generations=5).fit(X, y)
    np.testing.assert_array_equal(model.predict(frame), bare.predict(X))
    symbols = model.best_expression_.to_sympy().free_symbols
    assert {symbol.name for symbol in symbols} == set(map(str, names))
    assert_exports_equal(model.best_expression_, frame, model.predict(frame))


def test_repeated_names_are_refused(X, y):
    with pytest.raises(ValueError, match=r"\['1'\] repeat"):
        quick().fit(pd.DataFrame(X, columns=[1, "1"]), y)


@pytest.mark.parametrize("names", [["mass", "speed"], [10, 20], [0, 1], range(2)], ids=str)
def test_other_columns_at_predict_are_named(names, X, y):
    frame = pd.DataFrame(X, columns=names)
    model = quick(generations=1).fit(frame, y)
    for wrong in (frame.iloc[:, ::-1], frame.iloc[:, :1]):
        with pytest.raises(ValueError, match=str(names[1])):
            model.predict(wrong)


@pytest.mark.parametrize(
    "dtype",
    [
        "Int64",
        "Float64",
        "bool",
        "boolean",
        "float32",
        "int8",
        "object",
        "category",
        "double[pyarrow]",
    ],
)
def test_pandas_types(dtype, X, y):
    X = np.column_stack([X[:, 0], X[:, 1] > 2])
    index = np.random.default_rng(0).permutation(60)
    frame = pd.DataFrame(X, index, ["a", "b"]).astype({"b": dtype})
    model = quick(generations=5, categorical_features=None if dtype == "category" else "from_dtype")
    model.fit(frame, pd.Series(y, index, dtype="Float64"))
    np.testing.assert_array_equal(model.predict(frame), quick(generations=5).fit(X, y).predict(X))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([np.nan] + [1.0] * 59, "NaN in column 'odd'.*SimpleImputer"),
        (pd.array([None] + [1] * 59, "Int64"), "NaN in column 'odd'"),
        ([np.inf] * 60, "infinity in column 'odd'"),
        (["red"] * 60, "'odd' holds text.*categorical_features"),
        (pd.Categorical(["red"] * 60), "'odd' holds text"),
        (pd.date_range("2020", periods=60), "'odd' holds dates.*days since"),
        (pd.date_range("2020", periods=60).date, "'odd' holds dates"),
        (pd.to_timedelta(range(60), "h"), "'odd' holds dates or times"),
    ],
)
def test_what_is_not_a_number_is_named(column, message, X, y):
    frame = pd.DataFrame(X, columns=["a", "odd"])
    with pytest.raises(ValueError, match=message):
        quick(categorical_features=None, nan_policy="raise").fit(frame.assign(odd=column), y)
    with pytest.raises(ValueError, match=message):
        quick(generations=0, nan_policy="raise").fit(frame, y).predict(frame.assign(odd=column))


def test_text_in_an_array_and_gaps_in_the_target_are_named(X, y):
    with pytest.raises(ValueError, match="'x1' holds text"):
        quick().fit([[1.0, "red"], [2.0, "blue"]], [1, 2])
    with pytest.raises(ValueError, match="y contains NaN"):
        quick().fit(X, np.where(y > 5, np.nan, y))


@pytest.mark.parametrize(("value", "text"), [(7, "7"), (0, "0"), (-0.1, "-0.1"), (1e-30, "1e-30")])
def test_a_constant_target(value, text, X):
    model = default().fit(X, np.full(60, value))
    assert (str(model.best_expression_), model.best_fitness_) == (text, 0)


@pytest.mark.parametrize("make", [quick, quick_paper])
def test_degenerate_tables_give_a_finite_fit(make, X, y):
    a = X[:, 0]
    for table, target in [
        (np.c_[a, np.ones(60)], y),
        (np.c_[a, a], y),
        (np.zeros((60, 2)), y),
        (X, np.full(60, 7.0)),
        (X[:2], y[:2]),
        (X[:1], y[:1]),
        (X * 1e200, y),
        (X, y * 1e300),
    ]:
        model = make(generations=5).fit(table, target)
        assert np.isfinite([*model.predict(table), model.best_fitness_]).all()


@pytest.mark.parametrize("n_rows", [60, 300])
@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-6, 1), (1e9, 1), (1, 1e-30), (1, 1e30)])
def test_units_do_not_matter(x_unit, y_unit, n_rows):
    X = np.random.default_rng(0).uniform(1, 3, (n_rows, 2))
    model = default().fit(X * x_unit, (X[:, 0] * X[:, 1] + X[:, 0]) * y_unit)
    assert model.best_fitness_ < 1e-10
    assert model.best_expression_.size <= 9


@pytest.mark.parametrize("n_rows", [60, 300])
def test_offsets(n_rows):
    t = 1e9 + np.arange(n_rows)
    model = default().fit(t[:, None], 2 * (t - 1e9))
    np.testing.assert_array_equal(model.predict(t[:, None]), 2 * (t - 1e9))
    assert model.best_expression_.size <= 5


@pytest.mark.parametrize(
    ("x", "law", "size"),
    [
        (np.linspace(1, 3, 60), lambda a: 2.5e5 * a + 4e4, 5),
        (np.linspace(0, 1e4, 60), lambda t: np.exp(-t / 4e3), 4),
        (np.linspace(1, 30, 60), lambda a: np.exp(0.1 * a), 4),
        (np.linspace(0, 1e-6, 200), lambda t: 5 * np.sin(7e6 * t), 6),
    ],
)
def test_laws_with_large_and_small_constants(x, law, size):
    model = default().fit(x[:, None], law(x))
    assert model.best_fitness_ < 1e-9
    assert model.best_expression_.size <= size


def test_weights(X):
    a = X[:, 0]
    weights = np.repeat([3, 1], 60)
    model = quick().fit(np.r_[X, X], np.r_[2 * a, 6 * a], sample_weight=weights)
    np.testing.assert_allclose(model.predict(X), 3 * a)
    assert model.best_expression_.size == 3


def test_a_row_of_weight_zero_has_no_effect(X, noisy):
    model = quick().fit(np.r_[X, [[1e9, -1e9]]], np.r_[noisy, 1e9], np.r_[np.ones(60), 0])
    assert model.best_expression_ == quick().fit(X[::-1], noisy[::-1]).best_expression_
    with pytest.raises(ValueError, match="negative"):
        quick().fit(X, noisy, sample_weight=-np.ones(60))


def test_several_targets(X):
    targets = np.c_[X.sum(axis=1), X.prod(axis=1)]
    np.testing.assert_allclose(MultiOutputRegressor(quick()).fit(X, targets).predict(X), targets)
    with pytest.raises(ValueError, match="MultiOutputRegressor"):
        quick().fit(X, targets)


def test_a_wide_table():
    X = np.random.default_rng(0).uniform(1, 3, (150, 2000))
    model = default().fit(X, 3 * X[:, 1234] + X[:, 7] * X[:, 1999])
    assert model.best_fitness_ < 1e-9


def test_a_long_table_is_fitted_and_measured_on_all_rows():
    random = np.random.default_rng(0)
    X = random.uniform(1, 3, (50_000, 3)).astype(np.float32)
    y = 7.3 * X[:, 0].astype(float) + 21.7 + random.normal(size=len(X))
    weight = random.uniform(0.5, 2, len(X))
    model = quick().fit(X, y, weight)
    line = np.polyval(np.polyfit(X[:, 0].astype(float), y, 1, w=np.sqrt(weight)), X[:, 0])
    np.testing.assert_allclose(model.predict(X), line, rtol=1e-6)
    loss = model.pareto_front_.loc[model.best_index_, "loss"]
    assert loss == pytest.approx(np.average((y - model.predict(X)) ** 2, weights=weight))


def test_the_front_of_a_long_sorted_table_is_fitted_to_all_of_its_range():
    random = np.random.default_rng(0)
    x = np.sort(random.uniform(1, 3, 300_000))
    y = np.exp(x) * np.sin(x) + random.normal(0, 0.1, len(x))
    front = quick().fit(x[:, None], y).pareto_front_
    assert len(front) > 2
    for formula, loss in zip(front["expression"], front["loss"], strict=True):
        values = formula(x[:, None])
        best_multiple = values * (values @ y) / (values @ values)
        assert loss < 1.01 * np.mean((y - best_multiple) ** 2)
