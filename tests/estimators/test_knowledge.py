"""Units and monotonic constraints."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import quick, quick_paper
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import formulas

from sgeregressor import Expression, PSGESymbolicRegressor
from sgeregressor._expression.operators import KERNEL_OPERATORS, NUMPY, OPCODES
from sgeregressor._kernels import intervals
from sgeregressor._kernels.monotonic import Monotonic
from sgeregressor._likelihoods.table import Table
from sgeregressor._scoring.batches import make_batch
from sgeregressor._scoring.objective import Objective
from sgeregressor._scoring.refit import Refitter
from sgeregressor._scoring.scorer import Scorer


def table(*names, n_rows=80):
    return pd.DataFrame(np.random.default_rng(0).uniform(1, 4, (n_rows, len(names))), columns=names)


def noisy_copy(y, share=0.02):
    return y + np.random.default_rng(1).normal(0, share * np.std(y), len(y))


FALL = table("v", "t", "g", "m")
FALL_UNITS = {"feature_units": {"v": "m/s", "t": "s", "g": "m/s**2", "m": "kg"}, "target_unit": "m"}
DROP = FALL["v"] * FALL["t"] + FALL["g"] * FALL["t"] ** 2 / 2


@pytest.mark.parametrize(
    "model",
    [
        quick(),
        quick(scaling=None),
        quick(grammar="polynomial"),
        quick(initial_formulas=["t*v*sin(g*t/v)"], final_choice="best_fitness"),
        quick_paper(),
    ],
)
def test_every_formula_survives_a_change_of_the_base_units(model):
    model.set_params(**FALL_UNITS).fit(FALL, noisy_copy(DROP))
    length, time, mass = 3.0, 0.5, 7.0
    rescaled = FALL * [length / time, time, length / time**2, mass]
    for formula in pickle.loads(pickle.dumps(model)).pareto_front_["expression"]:
        np.testing.assert_allclose(formula(rescaled), length * formula(FALL), 1e-6)
    assert model.score(FALL, DROP) > 0.99 or model.survival == "elitist"


def test_units_find_a_law_from_few_rows():
    X = table("G", "m1", "m2", "r", "t", n_rows=6)
    units = {"feature_units": ["m**3/(kg*s**2)", "kg", "kg", "m", "s"], "target_unit": "N"}
    model = quick(**units).fit(X, X["G"] * X["m1"] * X["m2"] / X["r"] ** 2)
    assert model.predict(10 * X[:1]) == pytest.approx(10 * model.predict(X[:1]))
    assert model.best_fitness_ < 1e-9


def test_mixed_units_are_converted_and_constants_are_pure_numbers():
    X = table("speed", "time") * [30, 1]
    units = {"feature_units": ["km/h", "min"], "target_unit": "m"}
    metres = X["speed"] / 3.6 * X["time"] * 60
    model = quick(**units).fit(X, noisy_copy(0.73 * metres))
    assert model.constants_["value"].tolist() == pytest.approx([0.73], 0.01)
    for values in (
        model.predict(X),
        [*model.staged_predict(X)][-1],
        model.predict_interval(X).mean(axis=1),
    ):
        np.testing.assert_allclose(values, 0.73 * metres, 0.01)
    exact = quick(**units).fit(X, metres).best_expression_
    assert exact.size == 5  # the two columns, and the factor of conversion alone
    coherent = quick(feature_units=["km/h", "h"], target_unit="km").fit(X, X.prod(axis=1))
    assert coherent.best_expression_.size == 3


def test_degrees_celsius_and_of_angle():
    X = table("T", "angle") * 20
    y = (X["T"] + 273.15) * np.cos(np.radians(X["angle"])) - 273.15
    model = quick(feature_units=["degC", "degree"], target_unit="degC").fit(X, y)
    np.testing.assert_allclose(model.predict(X), y, atol=1e-6)
    np.testing.assert_allclose(model.constants_["value"], 1.0)


def test_a_warm_start_keeps_its_units():
    model = quick(warm_start=True, generations=2, **FALL_UNITS).fit(FALL, DROP)
    assert len(model.set_params(generations=4).fit(FALL, DROP).history_) == 5
    with pytest.raises(ValueError, match="change of units"):
        model.set_params(target_unit="s").fit(FALL, DROP)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"target_unit": "A*m"}, r"leave \[current\] unbalanced"),
        ({"feature_units": ["m/s"] * 4}, r"\[length\] and \[time\] unbalanced"),
        ({"feature_units": ["m", "s", "kg", "K"], "target_unit": "1"}, "no dimensionless group"),
        ({"feature_units": ["m/s", "sekund", "1", "1"]}, "unit of 't' is 'sekund'"),
        ({"feature_units": {"v": "m"}}, "unit of 't' is missing"),
        ({"feature_units": {"tt": "s"}}, "'tt', which is no column.*Did you mean 't'"),
        ({"feature_units": ["m"]}, "1 items, but X has 4"),
        ({"target_unit": None}, "together"),
        ({"target_unit": "dBm"}, "no linear scale"),
        ({"target_unit": "m**9**9**9**9"}, "cannot read"),
        ({"target_unit": "__import__('os')"}, "cannot read"),
        ({"target_unit": "m*" * 200}, "too long"),
        ({"initial_formulas": ["v + t"]}, "not dimensionally sound"),
        ({"grammar": "<e> ::= x[n] | sin(x[n])"}, "dimensionally sound"),
        ({"monotonic_cst": {"height": 1}}, "'height', which is no column"),
        ({"monotonic_cst": [1, 2, 0, 0]}, "1, -1 or 0 for 't'"),
        ({"monotonic_cst": [1]}, "1 items"),
    ],
)
def test_bad_knowledge_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        quick(generations=1, **FALL_UNITS | changes).fit(FALL, DROP)


def test_a_given_form_is_held_to_the_units_and_the_signs():
    make = PSGESymbolicRegressor.from_formula
    model = make("v*t + c*g*t**2", ["c"], monotonic_cst={"t": 1}, **FALL_UNITS).fit(FALL, DROP)
    assert model.constants_["value"]["c"] == pytest.approx(0.5)
    with pytest.raises(ValueError, match="not dimensionally sound"):
        make("c*t", ["c"], **FALL_UNITS).fit(FALL, DROP)
    with pytest.raises(ValueError, match="meets monotonic_cst"):
        make("c*t", ["c"], monotonic_cst={"t": -1}).fit(FALL, DROP)


ends = st.tuples(st.floats(-4, 4), st.floats(0, 3)).map(lambda pair: (pair[0], sum(pair)))


@pytest.mark.parametrize("name", KERNEL_OPERATORS)
@given(ends, ends)
def test_intervals_hold_the_values_and_the_slopes(name, first, second):
    operator, grid = (
        KERNEL_OPERATORS[name],
        np.meshgrid(np.linspace(*first, 9), np.linspace(*second, 9)),
    )
    for side, (da, db) in enumerate([(1.0, 0.0), (0.0, 1.0)][: operator.arity]):
        try:
            value, slope = intervals.apply(OPCODES[name], first, (da, da), second, (db, db))
        except OverflowError:  # where the machine code has infinity
            continue
        if not intervals.is_defined(value, slope):
            continue
        with np.errstate(all="ignore"):
            values = operator.value(NUMPY, *grid[: operator.arity])
            slopes = np.ravel(operator.partials[side](NUMPY, values, *grid[: operator.arity]))
        assert np.isfinite(values).all()
        smooth = slopes[np.isfinite(slopes) & (min(first[1] - first[0], second[1] - second[0]) > 0)]
        kinked = name in ("min", "max", "abs")
        for found, (low, high) in ((values, value), (smooth[: 0 if kinked else None], slope)):
            assert (np.abs(np.clip(found, low, high) - found) <= 1e-9 * (1 + np.abs(found))).all()


BOX = np.array([[0.3, -1.0], [2.5, 2.0]])


def is_proven(text, sign):
    constraints = Monotonic(np.array([sign, 0.0]), *BOX)
    objective = Objective("squared_error", False, None, (), {}, monotonic=constraints)
    likelihood = objective.likelihood(Table(BOX, np.array([0.0, 1.0]), np.ones(2)))
    batch = make_batch(objective, likelihood, np.float64)
    return (
        Refitter(Scorer(objective), batch).fit(Expression(text, ["x0", "x1"])._nodes).loss < np.inf
    )


@settings(max_examples=400)
@given(formulas, st.sampled_from([1.0, -1.0]))
def test_what_is_proven_is_true(text, sign):
    if is_proven(text, sign):
        grid = np.stack(np.meshgrid(*np.linspace(*BOX, 61).T), axis=-1).reshape(-1, 2)
        values = Expression(text, ["x0", "x1"])(grid).reshape(61, 61)
        assert (sign * np.diff(values) >= -1e-12 * np.abs(values).max()).all()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x0/(x0 + 0.7)", True),
        ("x0 + 0.9*sin(9*x0)/9", True),
        ("x0*(x1**2 + 0.1) + step(x0 - 1) + abs(x0) + max(x0, x1)", True),
        ("x0 + 1.01*sin(9*x0)/9", False),
        ("x0*x1", False),
        ("x0 - 0.001*step(x0 - 1)", False),
        ("-1/(x0 - 1)", False),
        ("x0 + sqrt(x1**2 - 0.5)", False),
    ],
)
def test_proofs_by_hand(text, expected):
    assert is_proven(text, 1.0) == expected


@pytest.mark.parametrize(
    "parameters",
    [{}, {"scaling": None}, {"loss": "huber"}, {"final_choice": "best_fitness"}, {"n_rows": 5000}],
    ids=str,
)
@pytest.mark.slow
def test_no_formula_of_the_front_goes_the_wrong_way(parameters):
    X = table("free", "up", "down", n_rows=parameters.pop("n_rows", 80))
    y = noisy_copy(X["up"] + np.sin(2 * X["up"]) + 3 / X["down"] + np.cos(2 * X["free"]))
    model = quick(monotonic_cst={"up": 1, "down": -1}, **parameters).fit(X, y)
    rows = np.random.default_rng(2).uniform(X.min(), X.max(), (2000, 3))
    further = np.clip(rows + np.array([0, 0.05, -0.05]), X.min().to_numpy(), X.max().to_numpy())
    for formula in model.pareto_front_["expression"]:
        assert (formula(further) >= formula(rows) - 1e-12).all()
    assert model.score(X, y) > 0.6


@pytest.mark.parametrize("noise", ["constant", "relative", "known"])
def test_a_target_without_dimension_keeps_its_unit(noise):
    random = np.random.default_rng(0)
    angles = pd.DataFrame({"i": np.linspace(5, 80, 30)})
    refracted = np.degrees(np.arcsin(np.sin(np.radians(angles["i"])) / 1.5))
    refracted += random.normal(0, 0.01, 30)
    weight = random.uniform(0.5, 2, 30) * 1e4
    units = {"feature_units": ["degree"], "target_unit": "degree"}
    ours, plain = (
        PSGESymbolicRegressor.from_formula(text, ["n"], noise=noise, random_state=0, **options).fit(
            angles, refracted, weight
        )
        for text, options in (("asin(sin(i)/n)", units), ("180/pi*asin(sin(pi/180*i)/n)", {}))
    )
    assert ours.constants_["value"]["n"] == pytest.approx(1.5, 1e-3)
    np.testing.assert_allclose(ours.constants_, plain.constants_, 1e-6)
    np.testing.assert_allclose(ours.pareto_front_["loss"], plain.pareto_front_["loss"], 1e-6)
    for new in (None, weight):
        bands = (np.ptp(m.predict_interval(angles, 0.9, new), axis=1) for m in (ours, plain))
        np.testing.assert_allclose(*bands, 1e-6)


@pytest.mark.slow
def test_bytes_and_percent_are_scales_too():
    rows = pd.DataFrame(np.random.default_rng(0).uniform(1, 9, (20, 2)), columns=["rate", "time"])
    units = {"feature_units": ["MB/s", "s"], "target_unit": "MB"}
    form = PSGESymbolicRegressor.from_formula("k*rate*time", ["k"], **units)
    assert form.fit(rows, rows.prod(axis=1)).constants_["value"]["k"] == pytest.approx(1)
    share = 100 * rows["rate"] / rows["time"]
    model = quick(feature_units=["m", "m"], target_unit="percent", scaling=None).fit(rows, share)
    np.testing.assert_allclose(model.predict(rows), share)


def test_quantities_must_have_the_declared_units(X):
    from pint import Quantity

    model = quick(feature_units=["m", "m"], target_unit="m", generations=1)
    model.fit(Quantity(X, "m"), Quantity(X[:, 0], "meter"))
    for rows, target in ((Quantity(X, "km"), X[:, 0]), (X, Quantity(X[:, 0], "km"))):
        with pytest.raises(ValueError, match=r"quantity in 'kilometer'.*declared as 'm'"):
            model.fit(rows, target)
    with pytest.raises(ValueError, match="quantity in 'kilometer'"):
        model.predict(Quantity(X, "km"))
    cells = pd.Series([Quantity(value, "km") for value in X[:, 0]], dtype=object)
    with pytest.raises(ValueError, match="'a' holds quantities"):
        model.fit(pd.DataFrame({"a": cells, "b": X[:, 1]}), X[:, 0])


@pytest.mark.parametrize(
    "unit",
    [
        "9_9**9_9**9_9",
        "9⁹⁹⁹⁹⁹⁹⁹⁹⁹",
        "0x9f**0x9f**0x9f",
        "9^9^9",
        "٩**٩**٩",
        "1<<99999999999",
        "sq square cubic km cubed squared",
    ],
)
def test_a_huge_unit_is_refused(unit, X, y):
    with pytest.raises(ValueError, match="Pint cannot read"):
        quick(feature_units=[unit, "m"], target_unit="m").fit(X, y)


@pytest.mark.parametrize("unit", ["kg·m²·s⁻²", "1/s", "m^0.5", "m**(1/3)", "°C", "%", "µm", "N m"])
def test_the_usual_spellings_of_units_are_read(unit, X):
    model = quick(feature_units=[unit, unit], target_unit=unit, generations=1).fit(X, X[:, 0])
    np.testing.assert_allclose(model.predict(X), X[:, 0])
