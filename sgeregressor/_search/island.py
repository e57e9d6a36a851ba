"""One population, and the generation loop that both the paper's method and the default run."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from .._arrays import Array
from .._kernels.blocks import CUSTOM
from .._kernels.breed import CHILD, COPY, FRESH, ORDER, breed
from .._kernels.population import PSGE, Limits, Method
from .._kernels.survival import remember
from . import selection, store
from .course import Course, Standing
from .crew import Crew
from .problem import Problem
from .refit import Refitter, decode
from .worker import Worker

_ELITE_SHARE = 0.1
_SEEN_SIZE = 2**18
_PRIOR_SHARE = 0.6
"""Subtree variation draws this share of its rules as at the start, so that none dies out."""

_NO_BARS = np.array([np.inf])


class Island:
    """A population, the best formula of each size so far, and the learned probabilities."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem, self.settings = problem, problem.settings
        self.course = Course.start(problem, seed)
        n_slots = 2 * self.settings.population_size + 2 * selection.ARCHIVE_SIZE + 1
        self.population = store.new_population(self.settings, n_slots)
        self.ranked = self.archive = self.best_child = np.empty(0, np.int32)
        self.bars = _NO_BARS
        self.probabilities = self.settings.grammar.prior
        self.seen = np.zeros(_SEEN_SIZE if self.settings.method.avoid_repeats else 1, np.uint32)
        self.log: list[tuple[Array, Array | None]] = []
        """For each generation its statistics and, if it is new, the best program."""
        self._logged = (0, math.inf)

    @property
    def floor(self) -> float:
        """The fitness below which differences are rounding."""
        if not self.settings.pareto or callable(self.settings.loss):
            return 0.0
        return self.problem.floor(self.course.single)

    def step(self, crew: Crew) -> None:
        """Run one generation. One that the budget cuts short is dropped, unless it is the first."""
        settings, course = self.settings, self.course
        fresh = len(self.ranked) == 0 or course.restart
        if course.restart:
            course.start_again(self.problem)
            self.seen[:] = 0
        probabilities = settings.grammar.prior if fresh else self._learned()
        orders = self._orders(settings.population_size, FRESH if fresh else CHILD)
        if fresh:
            self._start(orders, crew)
        elif not settings.pareto:
            n_elites = round(_ELITE_SHARE * len(orders))
            orders["kind"][len(orders) - n_elites :] = COPY
            orders["parent"][len(orders) - n_elites :] = np.resize(self.ranked, n_elites)
        if settings.method.subtrees:
            drawn = (1 - _PRIOR_SHARE) * probabilities + _PRIOR_SHARE * settings.grammar.prior
        else:
            drawn = probabilities
        first = course.generation < 0
        n_made = self._make(orders, drawn, _NO_BARS if fresh else self.bars, crew, first)
        if n_made < len(orders) and not first:
            return

        children = orders["slot"][:n_made].copy()
        self.probabilities = probabilities
        course.generation += 1
        course.evaluations += n_made
        if fresh:
            self.ranked, course.restart = children[:0], False
            course.note()
        bred = children if settings.pareto else children[orders["kind"][:n_made] != COPY]
        if len(bred):
            self.best_child = bred[[self.population.individuals["fitness"][bred].argmin()]]
        if settings.method.avoid_repeats:
            remember(self.population.individuals, children, self.seen)
        self._select(children, self.ranked if settings.pareto else children[:0])
        if len(self.ranked) == 0:  # perhaps no sentence is as small as the course allows
            course.max_size, course.exploring = settings.limits.max_size, False
        elif settings.pareto and course.steer(self.problem, self._standing(crew.workers[0])):
            self.rescore(crew)
        self._record()

    def _learned(self) -> Array:
        """Learn from the best ever and from the last generation's best child, in turn."""
        teacher = self.best_child if self.course.generation % 2 else self.archive[-1:]
        if self.settings.method.representation != PSGE or len(teacher) == 0:
            return self.probabilities
        n_genes = self.population.individuals["n_genes"][teacher[0]]
        rules = self.population.genes["rule"][teacher[0], :n_genes]
        tables, factor = self.settings.grammar.tables, self.settings.learning_factor
        return selection.learn(tables, self.probabilities, rules, factor)

    def _live(self) -> Array:
        return np.concatenate([self.ranked, self.archive, self.best_child])

    def _orders(self, count: int, kind: int) -> Array:
        """Order individuals for free slots, each with a random stream of its own."""
        free = np.ones(len(self.population.individuals), bool)
        free[self._live()] = False
        orders = np.zeros(count, ORDER)
        first_seed = (self.course.seed + self.course.evaluations) % 2**64
        orders["slot"], orders["kind"] = np.flatnonzero(free)[:count], kind
        orders["seed"] = np.arange(count, dtype=np.uint64) + np.uint64(first_seed)
        return orders

    def _start(self, orders: Array, crew: Crew) -> None:
        """Prepare the slots of a first population, and put the user's formulas in."""
        settings, slots = self.settings, orders["slot"]
        self.population.rates[slots] = settings.rates
        self.population.individuals["screen_ratio"][slots] = 1.0
        if self.population.probabilities.size:
            self.population.probabilities[slots] = settings.grammar.prior
        if settings.initial:
            given = orders[: len(settings.initial)]
            self._adopt(given["slot"].copy(), store.pack_initial(settings), crew.workers[0])
            given["kind"], given["parent"] = COPY, given["slot"]

    def _make(
        self, orders: Array, probabilities: Array, bars: Array, crew: Crew, first: bool
    ) -> int:
        """Breed and score. Return how many of the orders the budget allowed."""
        settings, task = self.settings, self.problem.task(self.course.n_rows, self.course.single)
        if task.fitting.loss == CUSTOM:  # the squared error, which is fitted, says nothing of it
            bars = _NO_BARS
        limits = settings.limits._replace(max_size=self.course.max_size)

        def job(worker: Worker, part: slice) -> None:
            counts.append(self._breed(batch[part], limits, settings.method, probabilities, worker))
            worker.score(self.population, slots[part], task, bars)

        batch, slots, counts = orders, orders["slot"].copy(), list[int]()
        n_made = crew.share(job, len(batch), max(32, len(settings.initial)) if first else 0)
        if any(counts):
            misfits = self._widen_for(slots[:n_made])
            batch, slots = orders[misfits], slots[misfits]
            crew.share(job, len(batch), len(batch))
        return n_made

    def _breed(
        self, orders: Array, limits: Limits, method: Method, probabilities: Array, worker: Worker
    ) -> int:
        tables, population, ranked = self.settings.grammar.tables, self.population, self.ranked
        return breed(
            tables,
            limits,
            method,
            probabilities,
            population,
            ranked,
            self.seen,
            orders,
            worker.bench,
        )

    def _widen_for(self, slots: Array) -> Array:
        """Make room for the children that did not fit, and return their places among `slots`."""
        population = self.population
        n_genes, n_nodes = (population.individuals[name][slots] for name in ("n_genes", "n_nodes"))
        self.population = store.widened(population, n_genes.max(initial=0), n_nodes.max(initial=0))
        fits = (n_genes <= population.genes.shape[1]) & (n_nodes <= population.nodes.shape[1])
        return np.flatnonzero(~fits)

    def _adopt(self, slots: Array, packed: store.Packed, worker: Worker) -> None:
        """Put individuals in slots, and write their programs from the rules that they chose."""
        self.population = store.unpack(self.settings, self.population, slots, packed)
        orders = np.zeros(len(slots), ORDER)
        orders["slot"], orders["parent"], orders["kind"] = slots, slots, COPY
        limits, unvaried = self.settings.limits, self.settings.method._replace(subtrees=True)
        self._breed(orders, limits, unvaried, self.probabilities, worker)
        self._breed(orders[self._widen_for(slots)], limits, unvaried, self.probabilities, worker)
        self.population.individuals["n_genes"][slots] = packed["n_genes"]

    def _select(self, newcomers: Array, elders: Array) -> None:
        individuals, count = self.population.individuals, self.settings.population_size
        candidates = np.concatenate([elders, newcomers])
        if self.settings.pareto:
            self.ranked, self.bars = selection.by_fronts(
                individuals, candidates, count, self.floor, self.settings.max_complexity
            )
        else:
            self.ranked = selection.by_fitness(individuals, candidates)[:count]
        candidates = np.concatenate([self.archive, newcomers])
        self.archive = self._staircase(candidates)

    def _staircase(self, slots: Array) -> Array:
        highest = self.settings.max_complexity
        return selection.staircase(self.population.individuals, slots, self.floor, highest)

    def _standing(self, worker: Worker) -> Standing:
        individuals, archive = self.population.individuals, self.archive
        best, floor = individuals[self.ranked[0]], self.problem.floor(self.course.single)

        def leads() -> bool:
            rivals = individuals["fitness"][
                archive[individuals["complexity"][archive] <= best["complexity"]]
            ]
            return bool(best["fitness"] <= 1.02 * rivals.min(initial=math.inf))

        def overfits() -> bool:
            return bool(self._loss_on_sample(self.ranked[0], worker) > 1.1 * best["loss"])

        exact = archive[individuals["squared_error"][archive] <= floor]
        exact_size = int(individuals["complexity"][exact[0]]) if len(exact) else 0
        return Standing(float(best["fitness"]), exact_size, leads, overfits)

    def _loss_on_sample(self, slot: int, worker: Worker) -> float:
        program = self.population.nodes[slot, : self.population.individuals["n_nodes"][slot]]
        task = self.problem.task(len(self.problem.sample.y), self.course.single)
        return Refitter(worker, task).weigh(decode(program, self.settings), steps=1).loss

    def rescore(self, crew: Crew) -> None:
        """Score everyone anew, on the present rows."""
        task = self.problem.task(self.course.n_rows, self.course.single)
        archive, ranked = self.archive, self.ranked
        slots = np.concatenate([archive, ranked[~np.isin(ranked, archive)]])

        def job(worker: Worker, part: slice) -> None:
            worker.score(self.population, slots[part], task, _NO_BARS)

        n_scored = crew.share(job, len(slots), at_least=len(self.archive))
        self.archive = self._staircase(archive)
        self._select(ranked[np.isin(ranked, slots[:n_scored])], slots[:0])

    def _record(self) -> None:
        individuals, ranked = self.population.individuals, self.ranked
        fitness, size, program = math.inf, 0, None
        if len(self.archive):
            best = individuals[self.archive[-1]]
            fitness, size = max(best["fitness"], self.floor), best["size"]
            if self._logged != (best["key"], fitness):
                self._logged = (best["key"], fitness)
                program = self.population.nodes[self.archive[-1], : best["n_nodes"]].copy()
        count = max(len(ranked), 1)
        means = np.add.reduce(self.population.rates.take(ranked, axis=0)) / count
        row = [fitness, size, individuals["size"][ranked].sum() / count, self.course.evaluations]
        self.log.append(
            (np.concatenate([row, means if len(ranked) else self.settings.rates]), program)
        )

    def emigrants(self) -> store.Packed:
        """Return the best of each size."""
        return store.pack(self.population, self.archive[-self.settings.population_size :])

    def welcome(self, migrants: store.Packed, crew: Crew) -> None:
        """Let another island's individuals compete for places, unless that would undo a restart."""
        if self.course.exploring:
            return
        slots = self._orders(len(migrants["fitness"]), COPY)["slot"].copy()
        self._adopt(slots, migrants, crew.workers[0])
        task = self.problem.task(self.course.n_rows, self.course.single)
        crew.workers[0].score(self.population, slots, task, _NO_BARS)
        self._select(slots, self.ranked)
        largest = self.population.individuals["size"][self.ranked].max(initial=0)
        self.course.max_size = max(self.course.max_size, int(largest))

    def snapshot(self) -> dict[str, Any]:
        """Return the state as plain data, from which the search goes on exactly as it would."""
        slots = np.unique(self._live())
        groups = {"ranked": self.ranked, "archive": self.archive, "best_child": self.best_child}
        return {
            "course": asdict(self.course),
            "individuals": store.pack(self.population, slots),
            **{name: np.searchsorted(slots, group) for name, group in groups.items()},
            "bars": self.bars,
            "probabilities": self.probabilities,
            "seen": self.seen.copy(),
        }

    def restore(self, snapshot: dict[str, Any], crew: Crew) -> None:
        """Take on the state of a `snapshot`."""
        self.course = Course(**snapshot["course"])
        self.ranked, self.archive, self.best_child = (
            np.array(snapshot[name], np.int32) for name in ("ranked", "archive", "best_child")
        )
        self.bars, self.probabilities, self.seen = (
            np.array(snapshot[name]) for name in ("bars", "probabilities", "seen")
        )
        slots = np.arange(len(snapshot["individuals"]["fitness"]), dtype=np.int32)
        self._adopt(slots, snapshot["individuals"], crew.workers[0])
