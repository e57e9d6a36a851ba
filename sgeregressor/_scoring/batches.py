"""One table, at one precision, in the form that the scoring kernel takes."""

from typing import Any, NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._kernels.losses import LOSS_CODES
from sgeregressor._kernels.monotonic import Monotonic
from sgeregressor._kernels.scoring.arrays import BLOCK, FitOptions, LogisticOptions, Rows, Starts
from sgeregressor._scoring.data import Table, aligned, in_blocks, padded
from sgeregressor._scoring.losses import TableLoss, UserLoss, table_loss
from sgeregressor._scoring.objective import NO_SHORTCUTS, Objective, Shortcuts
from sgeregressor._scoring.probes import make_probes
from sgeregressor._scoring.starts import NO_STARTS

_SCREEN_ROWS, _MAX_SCREEN_ROWS, _SCREEN_STRIDE = 128, 4 * BLOCK, 16
"""A child is first fitted on a sixteenth of the rows, within these bounds. Labels say less than
numbers, so a classifier takes twice the fewest."""

_SCREEN_SAVING = 2.5
"""Screening pays once the table is this many times as long as the screening rows."""

_STEPS, _TOLERANCE = 3, 0.01
"""A few rough steps are enough, since a child goes on from its parent's constants."""

_ROW_STEPS, _MAX_STEPS = 1000, 12
"""On few rows a step costs next to nothing, so steps times rows may reach this."""

LEAVE_ONE_OUT_ROWS = 30
"""On fewer rows even a true law may rest on single ones."""

_UNEVEN = 1e3
"""A ratio of weights past which a few rows set the scale of the least-squares problem."""


class Batch(NamedTuple):
    """Rows to score on, and how."""

    rows: Rows
    options: FitOptions
    loss: TableLoss
    monotonic: Monotonic | None
    compile_loss: bool = False  # the user's loss is worth compiling


def make_batch(
    objective: Objective,
    table: Table,
    threshold: float,
    dtype: Any,
    shortcuts: Shortcuts = NO_SHORTCUTS,
    starts: Starts = NO_STARTS,
    columns: list[int] | slice = slice(None),
) -> Batch:
    """Lay out a table. Some of its `columns` are enough for an objective without a margin."""
    loss, n_rows = table_loss(objective.loss, table, threshold), len(table.y)
    user_loss = isinstance(loss, UserLoss)
    weight = aligned((-(-n_rows // BLOCK), BLOCK), dtype)
    weight.reshape(-1)[:n_rows] = table.weight / table.weight.sum()

    def in_rows(values: Any) -> Array:
        return in_blocks(np.reshape(values * loss.y_scale, (-1, 1)), dtype).reshape(-1, BLOCK)

    logistic = objective.logistic
    with np.errstate(over="ignore"):
        target = in_rows(table.y)
        rows = Rows(
            columns=in_blocks(table.X, dtype, columns),
            target=target,
            weight=weight,
            threshold=target
            if logistic
            else in_rows(loss.threshold if loss.fitted.threshold else 0.0),
            n_rows=padded(n_rows),
            uneven=bool(table.weight.max() > _UNEVEN * table.weight.min()),
            y_scale=loss.y_scale,
            variance=loss.baseline if logistic else table.variance(),
            baseline=1.0 if user_loss else loss.baseline,
            epsilon=float(np.finfo(dtype).eps),
            probes=make_probes(table, objective.margin, dtype, logistic),
            starts=starts,
            bounds=np.array([named[1:] for named in objective.named]) if objective.named else None,
        )
    n_screen = min(
        max(_SCREEN_ROWS * (1 + logistic), padded(n_rows // _SCREEN_STRIDE)), _MAX_SCREEN_ROWS
    )
    screens = shortcuts.screening and not user_loss and n_rows >= _SCREEN_SAVING * n_screen
    more_steps = min(_ROW_STEPS // n_rows, _MAX_STEPS) if len(starts.locations) else 0
    options = (LogisticOptions if logistic else FitOptions)(
        weights=objective.weighted_terms,
        intercept=objective.weighted_terms and objective.intercept,
        loss=LOSS_CODES.get(loss.fitted.name, -1),
        robust=loss.fitted.robust or logistic,
        user_loss=user_loss,
        steps=max(_STEPS, objective.linear_steps, more_steps),
        tolerance=_TOLERANCE,
        n_screen_rows=n_screen if screens else 0,
        probed=objective.margin is not None,
        leave_one_out=objective.margin is not None and n_rows >= LEAVE_ONE_OUT_ROWS,
        callback=0,
    )
    monotonic = objective.monotonic
    if monotonic:
        monotonic = Monotonic(*(array[columns].copy() for array in monotonic))
    return Batch(rows, options, loss, monotonic)
