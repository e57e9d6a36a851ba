"""One thread's scratch space, and its side of the kernels' calls to the user's code."""

import ctypes
import math
from typing import Any

import numpy as np

from .._arrays import GENE, NODE, Array
from .._expression.evaluation import call_function
from .._expression.operators import FIRST_USER_OPCODE
from .._grammar.derivation import Genes
from .._kernels.blocks import BLOCK, PARAMETER, STEP, Scratch
from .._kernels.callback import REPORT_LOSS, STORE_PREDICTIONS, VALUE, Callback
from .._kernels.population import OPERAND_SUMMARY, Population, Workbench
from .._kernels.postfix import summarise, write_postfix
from .._kernels.score import MEMO, score
from .._limits import MAX_ARITY
from .data import aligned
from .settings import Settings
from .task import Task

_MEMO_SIZE = 2**16
_MAX_GENES = 100_000


def new_workbench(settings: Settings) -> Workbench:
    """Allocate room for the longest derivation that the limits allow."""
    n_lists, max_size = len(settings.grammar.tables.nonterminals), settings.limits.max_size
    n_genes = min(max(2 * max_size * n_lists, 2048), _MAX_GENES)
    return Workbench(
        stream=aligned((8,), np.uint64),  # a cache line that no other thread writes to
        genes=np.zeros(n_genes, GENE),
        spare=np.zeros(2 * n_genes + 1, GENE),
        nodes=np.zeros(max_size + 2, NODE),
        cursors=np.zeros(2 * n_genes + 2, np.int32),
        links=np.zeros(2 * n_genes + 2, np.int32),
        heads=np.zeros(n_lists, np.int32),
        operands=np.zeros(max_size + 2, OPERAND_SUMMARY),
    )


def is_within_limits(settings: Settings, genes: Genes) -> bool:
    """Tell whether the search may hold a derivation. The kernels' code runs as plain Python."""
    tables, limits, bench = settings.grammar.tables, settings.limits, new_workbench(settings)
    if len(genes) > len(bench.genes):
        return False
    bench.genes["rule"][: len(genes)] = [rule for rule, _ in genes]
    with np.errstate(over="ignore"):  # the hash wraps around
        n_nodes = write_postfix(tables, limits, bench)
        return n_nodes > 0 and 0 < summarise(limits, False, bench, n_nodes)[1] <= limits.max_size


def new_scratch(n_nodes: int, n_parameters: int, dtype: Any) -> Scratch:
    """Allocate room for scoring programs up to a size."""
    scratch = Scratch(
        stream=aligned((8,), np.uint64),
        steps=np.zeros(n_nodes, STEP),
        registers=aligned((n_nodes + 4, BLOCK), dtype),
        adjoints=aligned((n_nodes + 1, BLOCK), dtype),
        design=aligned((n_parameters + 1, BLOCK), dtype),
        exchange=aligned((MAX_ARITY, BLOCK), dtype),
        parameters=np.zeros((2, n_parameters), PARAMETER),
        grams=np.zeros((3, n_parameters + 2, n_parameters + 5)),
    )
    scratch.design[0] = scratch.adjoints[0] = 1.0
    return scratch


class Worker:
    """Runs the scoring kernel for one thread at a time."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.bench = new_workbench(settings)
        self.scratch = new_scratch(0, 0, np.float64)
        # Where repeats are avoided there is little to remember.
        self._memo = np.zeros(1 if settings.method.avoid_repeats else _MEMO_SIZE, MEMO)
        self._task: Task | None = None
        self._predictions = np.empty(0)
        self._error: BaseException | None = None

    def score(self, population: Population, slots: Array, task: Task, bars: Array) -> None:
        """Score slots. An exception in the user's code is raised here, unchanged."""
        width, dtype = population.nodes.shape[1], task.rows.target.dtype
        if len(self.scratch.steps) < width or self.scratch.design.dtype != dtype:
            self.scratch = new_scratch(width, width + 2, dtype)
        if self._task is None or self._task.rows is not task.rows:
            self._memo["key"] = 0
        self._task, fitting = task, task.fitting
        if self.settings.grammar.calls or callable(self.settings.loss):
            callback = Callback(self._answer)
            fitting = fitting._replace(callback=ctypes.cast(callback, ctypes.c_void_p).value or 0)
        score(population, slots, task.rows, fitting, bars, self._memo, self.scratch)
        if self._error is not None:
            error, self._error = self._error, None
            raise error

    def _answer(self, request: int, detail: int, n_rows: int) -> float:
        """Serve a kernel. An exception cannot pass through it, so it waits until the end."""
        if self._error is None and self._task is not None:
            try:
                with np.errstate(all="ignore"):
                    if request in (STORE_PREDICTIONS, REPORT_LOSS):
                        return self._custom_loss(self._task, request, detail, n_rows)
                    self.scratch.exchange[0, :n_rows] = self._function(request, detail, n_rows)
                    return 0.0
            except BaseException as error:
                self._error = error
        self.scratch.exchange[0] = math.nan
        return math.inf

    def _function(self, opcode: int, side: int, n_rows: int) -> Array:
        name, arity = self.settings.grammar.calls[opcode - FIRST_USER_OPCODE]
        arguments = self.scratch.exchange[:arity, :n_rows].astype(np.float64)
        function = self.settings.functions[name]
        if side == VALUE:
            return call_function(name, function, list(arguments))
        size = np.abs(arguments[side])
        step = 1e-6 * (size + 1e-3 * size.mean()) + 1e-300
        both = np.tile(arguments, 2)
        both[side] += np.concatenate([step, -step])
        above, below = call_function(name, function, list(both)).reshape(2, -1)
        return np.asarray((above - below) / (2 * step))

    def _custom_loss(self, task: Task, request: int, block: int, n_rows: int) -> float:
        y = task.loss.table.y
        if request == REPORT_LOSS:
            return task.loss.relative(task.loss.gained(self._predictions))
        if len(self._predictions) != len(y):
            self._predictions = np.empty(len(y))
        rows = slice(block * BLOCK, min(block * BLOCK + n_rows, len(y)))
        residual = self.scratch.exchange[0, : rows.stop - rows.start].astype(np.float64)
        self._predictions[rows] = y[rows] - residual / task.rows.gain
        return 0.0
