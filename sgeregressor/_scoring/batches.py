"""One table, at one precision, in the form that the scoring kernel takes."""

from typing import Any, NamedTuple

import numpy as np

from sgeregressor._kernels.losses import LOSS_CODES
from sgeregressor._kernels.scoring.arrays import BLOCK, FitOptions, Rows
from sgeregressor._scoring.data import Table, aligned, in_blocks, padded
from sgeregressor._scoring.extrapolation import N_PROBES, probe_rows
from sgeregressor._scoring.losses import TableLoss, UserLoss, table_loss
from sgeregressor._scoring.objective import Objective

_PLAUSIBLE = 0.5
"""How far past the target's range, in ranges, a prediction on a probe may go for free."""

_RARITY = 8.0
"""A new row is past one of n rows' extremes with a chance of 2/n per column. This is 4 times it."""

_RISK_ROWS = 200
"""Behaviour on the probes can cost at most as much as the errors on this many real ones."""

_MAX_RISK = 2.0
"""On fewer rows it can at most triple the loss."""

_LAW_ERROR = 0.02
"""A formula that leaves less of the variance may be a law, and laws have poles and steep powers."""

_SCREEN_ROWS, _MAX_SCREEN_ROWS, _SCREEN_STRIDE = 128, 4 * BLOCK, 16
"""A child is first fitted on a sixteenth of the rows, within these bounds."""

_SCREEN_SAVING = 2.5
"""Screening pays once the table is this many times as long as the screening rows."""

_STEPS, _TOLERANCE = 3, 0.01
"""A few rough steps are enough, since a child goes on from its parent's constants."""


class Batch(NamedTuple):
    """Rows to score on, and how."""

    rows: Rows
    options: FitOptions
    loss: TableLoss


def make_batch(
    objective: Objective,
    table: Table,
    threshold: float,
    dtype: Any,
    columns: list[int] | slice = slice(None),
    screening: bool = False,
) -> Batch:
    """Lay out a table, or some of its columns."""
    loss, n_rows = table_loss(objective.loss, table, threshold), len(table.y)
    user_loss = isinstance(loss, UserLoss)
    target = table.y * loss.y_scale
    weight = aligned((-(-n_rows // BLOCK), BLOCK), dtype)
    weight.reshape(-1)[:n_rows] = table.weight / table.weight.sum()
    probes = table.X[:1] if objective.margin is None else probe_rows(table, objective.margin)
    slack = _PLAUSIBLE * float(np.ptp(target))
    with np.errstate(over="ignore"):
        rows = Rows(
            columns=in_blocks(table.X, dtype, columns),
            target=in_blocks(target[:, None], dtype).reshape(-1, BLOCK),
            weight=weight,
            probes=in_blocks(probes, dtype, columns)[0],
            n_rows=padded(n_rows),
            n_probes=N_PROBES,
            y_scale=loss.y_scale,
            variance=table.variance(),
            baseline=1.0 if user_loss else loss.baseline,
            low=float(target.min()) - slack,
            high=float(target.max()) + slack,
            rarity=min(1.0, _RARITY * table.X.shape[1] / n_rows),
            max_risk=min(_MAX_RISK, _RISK_ROWS / n_rows),
            law_error=_LAW_ERROR * table.variance(),
            epsilon=float(np.finfo(dtype).eps),
        )
    n_screen = min(max(_SCREEN_ROWS, padded(n_rows // _SCREEN_STRIDE)), _MAX_SCREEN_ROWS)
    screens = screening and not user_loss and n_rows >= _SCREEN_SAVING * n_screen
    options = FitOptions(
        weights=objective.weighted_terms,
        intercept=objective.weighted_terms,
        loss=LOSS_CODES[loss.fitted.name],
        robust=loss.fitted.robust,
        threshold=threshold * loss.y_scale,
        user_loss=user_loss,
        steps=_STEPS,
        tolerance=_TOLERANCE,
        n_screen_rows=n_screen if screens else 0,
        penalised=objective.margin is not None,
        callback=0,
    )
    return Batch(rows, options, loss)
