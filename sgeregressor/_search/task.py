"""One table, at one precision, in the form that the scoring kernel takes."""

from typing import Any, NamedTuple

import numpy as np

from .._kernels.blocks import BLOCK, CUSTOM, Fitting, Rows
from .data import Table, aligned, in_blocks, padded
from .losses import Loss
from .outward import N_OUTWARD, outward_rows
from .settings import Settings

_PLAUSIBLE = 0.5
"""How far past the target's range, in ranges, a prediction on an outward row may go for free."""

_RARITY = 8.0
"""A new row is past one of n rows' extremes with a chance of 2/n per column. This is 4 times it."""

_RISK_ROWS = 200
"""Conduct on the outward rows can cost at most as much as the errors on this many real ones."""

_LAW_ERROR = 0.02
_SCREEN_ROWS = 128
_STEPS = 3
_TOLERANCE = 0.01


class Task(NamedTuple):
    """Rows to score on, and how."""

    rows: Rows
    fitting: Fitting
    loss: Loss


def make_task(
    settings: Settings,
    table: Table,
    delta: float,
    dtype: Any,
    columns: list[int] | slice = slice(None),
) -> Task:
    """Lay out a table, or some of its columns."""
    loss, n_rows = Loss(settings.loss, table, delta), len(table.y)
    target = table.y * loss.gain
    weight = aligned((-(-n_rows // BLOCK), BLOCK), dtype)
    weight.reshape(-1)[:n_rows] = table.weight / table.weight.sum()
    probes = table.X[:1] if settings.margin is None else outward_rows(table, settings.margin)
    slack = _PLAUSIBLE * float(np.ptp(target))
    with np.errstate(over="ignore"):
        rows = Rows(
            columns=in_blocks(table.X, dtype, columns),
            target=in_blocks(target[:, None], dtype).reshape(-1, BLOCK),
            weight=weight,
            outward=in_blocks(probes, dtype, columns)[0],
            n_rows=padded(n_rows),
            n_outward=N_OUTWARD,
            gain=loss.gain,
            variance=table.variance(),
            baseline=1.0 if loss.code == CUSTOM else loss.baseline,
            low=float(target.min()) - slack,
            high=float(target.max()) + slack,
            rarity=min(1.0, _RARITY * table.X.shape[1] / n_rows),
            max_risk=min(2.0, _RISK_ROWS / n_rows),
            law_error=_LAW_ERROR * table.variance(),
            epsilon=float(np.finfo(dtype).eps),
        )
    n_screen = min(max(_SCREEN_ROWS, padded(n_rows // 16)), 4 * BLOCK)
    screens = settings.pareto and loss.code != CUSTOM and n_rows >= 2.5 * n_screen
    fitting = Fitting(
        weights=settings.weighted_terms,
        intercept=settings.weighted_terms,
        loss=loss.code,
        huber_delta=delta * loss.gain,
        steps=_STEPS,
        tolerance=_TOLERANCE,
        n_screen_rows=n_screen if screens else 0,
        cautious=settings.margin is not None,
        callback=0,
    )
    return Task(rows, fitting, loss)
