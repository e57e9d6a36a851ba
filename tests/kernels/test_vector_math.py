"""The vector code against NumPy."""

import functools
import re

import numba
import numpy as np
import pytest

from sgeregressor._expression.operators import KERNEL_OPERATORS, NUMPY, OPCODES
from sgeregressor._kernels.scoring.evaluation import apply, apply_chain_rule

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="there is no vector code")

SPECIAL = [
    0.0,
    -0.0,
    1.0,
    -1.0,
    2.0,
    -3.0,
    0.5,
    np.inf,
    -np.inf,
    np.nan,
    1e-40,
    1e30,
    -1e30,
    1e-310,
]
SPECIAL += [88.0, 89.0, -100.0, 709.0, 710.0, -745.0, 12345.678, 1e9, 1e300, -2.5]


@functools.cache
def loops():
    @numba.njit
    def values(code, out, left, right):
        apply(code, len(out), out, left, right)

    @numba.njit
    def slopes(code, out, ones, value, left, right):
        apply_chain_rule(code, len(out), out, ones, value, left, right)

    return values, slopes


def both(name, left, right):
    operator, out = KERNEL_OPERATORS[name], np.empty_like(left)
    loops()[0](OPCODES[name], out, left, right)
    with np.errstate(all="ignore"):
        arguments = (left.astype(float), right.astype(float))[: operator.arity]
        return out, operator.value(NUMPY, *arguments).astype(left.dtype)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", KERNEL_OPERATORS)
def test_error_bounds(name, dtype):
    random, epsilon = np.random.default_rng(0), np.finfo(dtype).eps
    left = (random.normal(size=4096) * 10.0 ** random.uniform(-6, 3, 4096)).astype(dtype)
    left[:1024] = np.linspace(-6, 6, 1024)  # where most functions change their method
    ours, exact = both(name, left, random.uniform(-4, 4, 4096).astype(dtype))
    # A power's error grows with its logarithm, and a wave's is absolute near a zero.
    units = {"pow": 128, "tan": 16, "sinh": 8, "cosh": 8, "erf": 8}.get(name, 4)
    absolute = epsilon if name in ("sin", "cos", "tan") else np.finfo(dtype).tiny
    np.testing.assert_allclose(ours, exact, rtol=units * epsilon, atol=absolute)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", KERNEL_OPERATORS)
def test_huge_infinite_and_nan_arguments(name, dtype):
    with np.errstate(over="ignore"):
        left, right = (grid.ravel().astype(dtype) for grid in np.meshgrid(SPECIAL, SPECIAL))
    ours, exact = both(name, left, right)
    if name == "pow":  # zero to an odd negative power may be either infinity
        ours, exact = (np.where(left == 0, np.abs(part), part) for part in (ours, exact))
    np.testing.assert_allclose(ours, exact, rtol=2e-5, atol=np.finfo(dtype).tiny)


@pytest.mark.parametrize(
    ("name", "side"),
    [(name, side) for name, op in KERNEL_OPERATORS.items() for side in range(op.arity)],
)
def test_derivatives_agree_with_differences(name, side):
    arguments, out = (
        np.random.default_rng(0).uniform(0.2, 0.95 if name in ("asin", "acos") else 1.4, (2, 64)),
        np.empty(64),
    )
    value = both(name, *arguments)[0]
    loops()[1](2 * OPCODES[name] + side, out, np.ones(64), value, *arguments)
    step = 1e-6 * (np.arange(2) == side)[:, None]
    difference = both(name, *(arguments + step))[1] - both(name, *(arguments - step))[1]
    np.testing.assert_allclose(out, difference / 2e-6, rtol=1e-6, atol=1e-8)


def test_the_loops_are_vector_code():
    both("sin", *np.ones((2, 16), np.float32))
    values = loops()[0]
    signature = next(s for s in values.signatures if s[1].dtype == numba.float32)
    code = values.inspect_llvm(signature)
    assert re.search(r"fmul[a-z ]* <16 x float>", code)
    assert not re.search(r"f(mul|add|div)[a-z ]* float ", code)
    assert not re.search(r"@(llvm\.)?(exp|log|pow|tanh|atan|asin|acos|sinh|cosh|erf)[f.(]", code)
