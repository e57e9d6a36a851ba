"""One thread's scratch space, and its side of the kernels' calls to the user's code."""

import ctypes
import math
from typing import Any

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._base.limits import MAX_ARITY
from sgeregressor._expression.derivatives import function_slope
from sgeregressor._expression.evaluation import call_function
from sgeregressor._expression.operators import FIRST_USER_OPCODE
from sgeregressor._kernels.monotonic import ProofSpace, reject_unproven
from sgeregressor._kernels.population import Population
from sgeregressor._kernels.scoring.arrays import BLOCK, PARAMETER, TREE_NODE, Scratch
from sgeregressor._kernels.scoring.callback import REPORT_LOSS, STORE_PREDICTIONS, VALUE, Callback
from sgeregressor._kernels.scoring.score import MEMO, score
from sgeregressor._scoring.batches import Batch
from sgeregressor._scoring.data import aligned
from sgeregressor._scoring.objective import Objective

_MEMO_SIZE = 2**16


def new_scratch(n_nodes: int, n_parameters: int, dtype: Any) -> Scratch:
    """Allocate room for scoring programs up to a size."""
    scratch = Scratch(
        stream=aligned((8,), np.uint64),
        tree=np.zeros(n_nodes, TREE_NODE),
        registers=aligned((n_nodes + 4, BLOCK), dtype),
        adjoints=aligned((n_nodes + 1, BLOCK), dtype),
        design=aligned((n_parameters + 1, BLOCK), dtype),
        exchange=aligned((MAX_ARITY, BLOCK), dtype),
        parameters=np.zeros((2, n_parameters), PARAMETER),
        grams=np.zeros((3, n_parameters + 2, n_parameters + 5)),
    )
    scratch.design[0] = scratch.adjoints[0] = 1.0
    return scratch


class Scorer:
    """Runs the scoring kernel for one thread at a time."""

    def __init__(self, objective: Objective, memo: bool = False) -> None:
        self.objective = objective
        self.scratch = new_scratch(0, 0, np.float64)
        self._memo = np.zeros(_MEMO_SIZE if memo else 1, MEMO)
        self._batch: Batch | None = None
        self._predictions = np.empty(0)
        self._error: BaseException | None = None

    def score(self, population: Population, slots: Array, batch: Batch, cutoffs: Array) -> None:
        """Score slots. An exception in the user's code is raised here, unchanged."""
        width, dtype = population.nodes.shape[1], batch.rows.target.dtype
        if len(self.scratch.tree) < width or self.scratch.design.dtype != dtype:
            self.scratch = new_scratch(width, width + 2, dtype)
        if self._batch is None or self._batch.rows is not batch.rows:
            self._memo["key"] = 0
        self._batch, options = batch, batch.options
        if self.objective.calls_python:
            callback = Callback(self._answer)
            options = options._replace(callback=ctypes.cast(callback, ctypes.c_void_p).value or 0)
        score(population, slots, batch.rows, options, cutoffs, self._memo, self.scratch)
        if self._error is not None:
            error, self._error = self._error, None
            raise error
        if batch.monotonic:
            space = ProofSpace(np.empty((width, 4)), np.empty(width, np.int64))
            reject_unproven(
                population, slots, options.weights, batch.monotonic, space, self.scratch
            )

    def _answer(self, request: int, detail: int, n_rows: int) -> float:
        """Serve a kernel. An exception cannot pass through it, so it waits until the end."""
        if self._error is None and self._batch is not None:
            try:
                with np.errstate(all="ignore"):
                    if request in (STORE_PREDICTIONS, REPORT_LOSS):
                        return self._user_loss(self._batch, request, detail, n_rows)
                    self.scratch.exchange[0, :n_rows] = self._function(request, detail, n_rows)
                    return 0.0
            except BaseException as error:
                self._error = error
        self.scratch.exchange[0] = math.nan
        return math.inf

    def _function(self, opcode: int, side: int, n_rows: int) -> Array:
        name, arity = self.objective.calls[opcode - FIRST_USER_OPCODE]
        arguments = self.scratch.exchange[:arity, :n_rows].astype(np.float64)
        function = self.objective.functions[name]
        if side == VALUE:
            return call_function(name, function, list(arguments))
        return function_slope(name, function, arguments, side)

    def _user_loss(self, batch: Batch, request: int, block: int, n_rows: int) -> float:
        y = batch.loss.table.y
        if request == REPORT_LOSS:
            return batch.loss.relative(batch.loss.scaled(self._predictions))
        if len(self._predictions) != len(y):
            self._predictions = np.empty(len(y))
        rows = slice(block * BLOCK, min(block * BLOCK + n_rows, len(y)))
        residual = self.scratch.exchange[0, : rows.stop - rows.start].astype(np.float64)
        self._predictions[rows] = y[rows] - residual / batch.rows.y_scale
        return 0.0
