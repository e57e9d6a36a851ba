"""Let the residuals choose a formula's next term: add one, replace one, or put a factor into one.

This is matching pursuit (Mallat and Zhang, 1993) with exchanges, and with all constants refitted
after each step.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.nodes import (
    ADD,
    Node,
    Nodes,
    chain,
    constant_positions,
    numeric_columns,
)
from sgeregressor._expression.terms import TERM_NODES, bare_terms, factors_of, product_of, size_of
from sgeregressor._likelihoods.bound_loss import structure_cost
from sgeregressor._pursuit.atoms import (
    ONE,
    Atoms,
    Family,
    Shape,
    factors,
    halves,
    moved_steps,
    waves,
)
from sgeregressor._pursuit.gains import Residuals, unit_rows
from sgeregressor._pursuit.sites import bases_of, sites_of
from sgeregressor._pursuit.vocabulary import Vocabulary
from sgeregressor._scoring.periodogram import strongest_frequencies
from sgeregressor._scoring.refit import Refitter, Scored

_N_ROWS = 512
"""Candidates are scored on so many rows, and then fitted on all of the batch."""

_MOST_COLUMNS = 14
_N_NEW_COLUMNS = 5
"""On a wide table only so many columns get atoms. So many of them are chosen by the residuals."""

_MOST_SHAPED_COLUMNS = 3
_N_WAVES = 3
_MOST_BASES = 24
_MOST_SITES = 16

_N_FITTED = 4
_MOST_TRIED = 12
"""In each step so many of the most promising changes are fitted, if the grammar has enough."""

_N_STEPS = 8
"""Of the kernel, for each."""

_MOST_CHANGES = 80

_LEAST_GAIN = 0.5
"""In nats."""

_FEWEST_NODES = 3
"""A gain is judged by the nodes that it takes, and a smaller change counts as so many."""


class Scope(NamedTuple):
    """What one pursuit may add."""

    shapes: tuple[Shape, ...] = ()
    has_waves: bool = False
    multiplies: bool = True  # otherwise each new term is a single atom
    size_factor: int = 1  # on the limit


class _Change(NamedTuple):
    worth: float  # the nats that it promises for each node
    terms: list[Nodes]


class Pursuit:
    """Improves weighted sums on the rows of one refitter.

    Parameters
    ----------
    refitter : Refitter
    vocabulary : Vocabulary
    max_size : int
    derives : callable
        Tells whether the grammar has a term.
    out_of_time : callable
    """

    def __init__(
        self,
        refitter: Refitter,
        vocabulary: Vocabulary,
        max_size: int,
        derives: Callable[[Nodes], bool],
        out_of_time: Callable[[], bool],
    ) -> None:
        self.refitter = refitter
        self.vocabulary = vocabulary
        self.max_size = max_size
        self.derives = derives
        self.out_of_time = out_of_time
        self.likelihood = refitter.batch.likelihood
        self.sample = self.likelihood.head(_N_ROWS).as_in_the_kernel()
        self.X = np.asfortranarray(self.sample.rows.X, np.float64)
        self.functions = self.sample.functions
        varying = np.flatnonzero(self.X.min(axis=0) < self.X.max(axis=0)).tolist()
        self.columns: list[int] = [column for column in varying if column in vocabulary.columns]
        self._per_constant = math.log(self.likelihood.n + 1) / 2
        self._made: dict[tuple[Shape | None, int], Atoms] = {}
        self._last_curves: dict[Shape, tuple[object, Atoms]] = {}

    @functools.cached_property
    def orders(self) -> Array:
        """The rows by rising value, for each of the `columns`."""
        return np.argsort(self.X[:, self.columns], axis=0, kind="stable")

    def fit(self, terms: list[Nodes]) -> Scored:
        """Fit a sum of terms."""
        return self.refitter.fit_weighted(chain(ADD, terms), _N_STEPS)

    def bic(self, fit: Scored) -> float:
        """Estimate the negative log evidence."""
        cost = sum(map(self.vocabulary.cost, bare_terms(fit.nodes)))
        fitness = max(fit.fitness, self.likelihood.converged)
        return float(self.likelihood.bic(fitness, len(constant_positions(fit.nodes)), cost))

    def atoms(self, families: Sequence[Family]) -> Atoms:
        """Evaluate some families."""
        return Atoms.of(families, self.vocabulary, self.X, self.functions)

    def of_a_column(self, column: int, shape: Shape | None = None) -> Atoms:
        """Return a column's factors, or its curves of one shape."""
        if (shape, column) not in self._made:
            x, values = Node("column", 0, column), self.X[:, column]
            families = [shape(x, values)] if shape else list(factors(x, values, self.vocabulary))
            self._made[shape, column] = self.atoms(families)
        return self._made[shape, column]

    def curves(self, shape: Shape, columns: list[int], dtype: np.dtype[Any]) -> Atoms:
        """Return those of some columns. The next step mostly asks for the same ones."""
        key = sorted(columns), dtype
        if shape not in self._last_curves or self._last_curves[shape][0] != key:
            parts = [self.of_a_column(column, shape) for column in key[0]]
            self._last_curves[shape] = key, Atoms.joined(parts, dtype)
        return self._last_curves[shape][1]

    def allows(self, terms: list[Nodes]) -> bool:
        """Tell whether the grammar has all terms of a sum."""
        return all(self.vocabulary.has(term) and self.derives(term) for term in terms)

    def can_improve(self, fit: Scored) -> bool:
        """Tell whether a fit leaves any residuals, and there is time."""
        return self.likelihood.converged < fit.loss < math.inf and not self.out_of_time()

    def path(self, fit: Scored, scope: Scope, borrowed: Sequence[Nodes] = ()) -> Iterator[Scored]:
        """Change terms while the BIC falls, and yield each formula on the way.

        The parts that are `borrowed` from other formulas join the atoms.
        """
        with np.errstate(all="ignore"):
            lent = self.atoms([ONE, *map(Family, borrowed)])
        most = scope.size_factor * self.max_size
        for _ in range(_MOST_CHANGES):
            if not (self.columns and self.can_improve(fit)):
                return
            try:
                with np.errstate(all="ignore"):
                    better = self._best_of(_Step(self, fit, most).changes(scope, lent), fit, most)
            except np.linalg.LinAlgError:
                return
            if better is None:
                return
            yield (fit := better)

    def _best_of(self, changes: list[_Change], fit: Scored, max_size: int) -> Scored | None:
        """Fit the most promising changes, and return the one that gains most for its size."""
        best, highest, n_fitted = None, 0.0, 0
        known, to_beat = set(bare_terms(fit.nodes)), self.bic(fit) - _LEAST_GAIN
        for change in sorted(changes, key=lambda change: -change.worth)[:_MOST_TRIED]:
            if not self.allows([term for term in change.terms if term not in known]):
                continue
            trial = self.fit(change.terms)
            growth = len(trial.nodes) - len(fit.nodes)
            worth = (to_beat - self.bic(trial)) / max(growth, _FEWEST_NODES)
            if worth > highest and (growth <= 0 or len(trial.nodes) <= max_size):
                best, highest = trial, worth
            if (n_fitted := n_fitted + 1) >= _N_FITTED and best:
                break
        return best


class _Step:
    """The changes that one formula's residuals call for."""

    def __init__(self, pursuit: Pursuit, fit: Scored, max_size: int) -> None:
        self.pursuit = pursuit
        self.terms = bare_terms(fit.nodes)
        self.residuals = Residuals(self.terms, fit.nodes, pursuit.sample)
        self.room = max(max_size - size_of(self.terms), 0)
        cost = sum(map(pursuit.vocabulary.cost, self.terms))
        self._slope = float(structure_cost(cost + 1) - structure_cost(cost))
        self._term_prices = list(map(self._price, self.terms))
        self.used = numeric_columns(fit.nodes)

    def _price(self, nodes: Nodes) -> float:
        """Return what the BIC charges for a part and its weight."""
        of_constants = self.pursuit._per_constant * (len(constant_positions(nodes)) + 1)
        return self._slope * self.pursuit.vocabulary.cost(nodes) + of_constants

    def _prices(self, atoms: Atoms) -> Array:
        return np.asarray(
            self._slope * atoms.costs + self.pursuit._per_constant * atoms.n_constants
        )

    def _nats(self, shares: Array) -> Array:
        return np.asarray(-self.pursuit.likelihood.n / 2 * np.log(shares))

    def _columns(self) -> list[int]:
        """Order the columns by how much the residuals' means differ between eighths of each."""
        columns = self.pursuit.columns
        if len(columns) <= _MOST_SHAPED_COLUMNS:
            return columns
        ordered = self.residuals.values[self.pursuit.orders]
        promise = sum(np.square(part.sum(axis=0)) for part in np.array_split(ordered, 8))
        ranked = [columns[at] for at in np.argsort(-np.asarray(promise), kind="stable")]
        by_use = sorted(ranked[_N_NEW_COLUMNS:], key=lambda column: column not in self.used)
        return [*ranked[:_N_NEW_COLUMNS], *by_use][:_MOST_COLUMNS]

    def _best(self, gains: Array, growth: Array, count: int) -> Iterator[tuple[float, int, int]]:
        """Yield the worth and the place of the best entries that there is room for."""
        worth = (gains - _LEAST_GAIN) / np.maximum(growth, _FEWEST_NODES)
        worth[~(growth <= self.room) | np.isnan(worth)] = 0.0
        for _ in range(count if worth.size else 0):
            row, atom = divmod(int(worth.argmax()), worth.shape[1])
            if worth[row, atom] <= 0:
                return
            yield float(worth[row, atom]), row, atom
            worth[row, atom] = 0.0

    def _without(self, place: int) -> list[Nodes]:
        return self.terms[:place] + self.terms[place + 1 :]

    def _drops(self) -> Iterator[_Change]:
        for place, share in enumerate(self.residuals.without if len(self.terms) > 1 else ()):
            gain = self._term_prices[place] + float(self._nats(share))
            if gain > 0:
                yield _Change(gain / _FEWEST_NODES, self._without(place))

    def _splits(self) -> Iterator[_Change]:
        """Yield the most important peak as two. No single new term shows that they overlap."""
        for place in np.argsort(-self.residuals.without).tolist():
            if (two := halves(self.terms[place])) and len(two[0]) + TERM_NODES <= self.room:
                yield _Change(math.inf, [*self._without(place), *two])
                return

    def _new_terms(self, bases: list[Nodes], n_replacing: int, atoms: Atoms) -> Iterator[_Change]:
        """Yield the best products to add, and the best in the place of each term."""
        X, functions = self.pursuit.X, self.pursuit.functions
        curves = unit_rows(np.vstack([Family(base).values(X, functions) for base in bases]))
        prices = np.array(list(map(self._price, bases)))[:, None] + self._prices(atoms)
        sizes = np.array([len(base) + bool(base) for base in bases])[:, None] + atoms.sizes
        sizes += TERM_NODES
        added, *replacing = self.residuals.with_products(
            curves, atoms.values, atoms.squares, n_replacing
        )
        for worth, base, atom in self._best(self._nats(added) - prices, sizes, 2):
            yield _Change(worth, [*self.terms, product_of([bases[base], atoms.nodes(atom)])])
        for place, (term, shares) in enumerate(zip(self.terms, replacing, strict=False)):
            gains = self._nats(shares) - prices[:n_replacing] + self._term_prices[place]
            growth = sizes[:n_replacing] - (len(term) + TERM_NODES)
            for worth, base, atom in self._best(gains, growth, 1):
                if new := product_of([bases[base], atoms.nodes(atom)]):
                    yield _Change(worth, [*self._without(place), new])

    def _inner_changes(self, atoms: Atoms) -> Iterator[_Change]:
        sites, directions = sites_of(self.terms, self.pursuit.X, self.pursuit.functions)
        # The terms that matter most have their sites tried first.
        order = np.argsort([-self.residuals.without[site.term] for site in sites], kind="stable")
        sites = [sites[at] for at in order[:_MOST_SITES]]
        curves = unit_rows(np.array([directions[at] for at in order[:_MOST_SITES]]))
        [shares] = self.residuals.with_products(curves, atoms.values, atoms.squares)
        own_sizes = np.array([site.size for site in sites])[:, None]
        prices = self._price(()) + self._slope * own_sizes + self._prices(atoms)
        growth = own_sizes + atoms.sizes + (atoms.sizes > 0)
        for worth, site, atom in self._best(self._nats(shares) - prices, growth, 2):
            yield _Change(worth, sites[site].with_atom(self.terms, atoms.nodes(atom)))

    def _waves(self, columns: list[int]) -> Atoms:
        X, residuals = self.pursuit.X, self.residuals.values * self.residuals.roots
        families = [
            waves(
                (Node("column", 0, at),),
                X[:, at],
                strongest_frequencies(X[:, at], residuals)[:_N_WAVES],
            )
            for at in columns
        ]
        return self.pursuit.atoms(families).astype(self.residuals.dtype)

    def changes(self, scope: Scope, lent: Atoms) -> list[_Change]:
        """Return the most promising ones of each kind."""
        pursuit, columns = self.pursuit, self._columns()
        dtype = self.residuals.dtype
        steps = [
            family
            for term in self.terms
            for factor in factors_of(term)
            for family in moved_steps(factor, pursuit.X)
        ]
        atoms = Atoms.joined(
            [lent, *map(pursuit.of_a_column, columns), pursuit.atoms(steps)], dtype
        )
        found = list(self._drops())
        if scope.multiplies:
            own = bases_of(self.terms)[:_MOST_BASES]
            of_columns = [(Node("column", 0, column),) for column in columns]
            found += self._new_terms(list(dict.fromkeys(own + of_columns)), len(own), atoms)
            found += self._inner_changes(atoms) if self.terms else ()
        else:
            found += self._new_terms([()], 1, atoms)
            found += self._splits()
        shaped = columns[:_MOST_SHAPED_COLUMNS]
        for shape in scope.shapes:
            found += self._new_terms([()], 1, pursuit.curves(shape, shaped, dtype))
        if scope.has_waves:
            found += self._new_terms([()], 1, self._waves(shaped))
        return found
