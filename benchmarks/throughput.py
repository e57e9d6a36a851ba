"""Rows per second of our evaluator beside Operon's interpreter and NumPy, on the same formulas.

All three run in float32 and start from Python. Ours goes through the search's own scoring kernel,
so it also sums the squared error. A fitting step is one pass for the Jacobian and one solve.
"""

import numpy as np
import pyoperon as operon
import report
from harness import main, seconds

from sgeregressor import Grammar, PSGESymbolicRegressor
from sgeregressor._estimators.binding import make_settings
from sgeregressor._expression.nodes import const, fold
from sgeregressor._expression.operators import OPERATORS
from sgeregressor._expression.reader import read_formula
from sgeregressor._likelihoods.table import Table
from sgeregressor._scoring.batches import make_batch
from sgeregressor._scoring.refit import encode
from sgeregressor._scoring.scorer import Scorer
from sgeregressor._search.population import new_population

NAMES = [f"x{column}" for column in range(5)]
KINDS = {"arithmetic": (), "sin, exp, log": ("sin", "exp", "log")}
N_FORMULAS, N_LEAVES, ROUNDS, REPEATS = 100, 14, 5, 3


def random_formula(random, functions, n_leaves):
    """Return text that is positive or bounded wherever a function needs that."""
    if n_leaves == 1:
        return f"{random.uniform(0.5, 2):.3f}" if random.random() < 0.25 else random.choice(NAMES)
    split = random.integers(1, n_leaves)
    left, right = (random_formula(random, functions, n) for n in (split, n_leaves - split))
    if left[0].isdigit() and right[0].isdigit():
        left = random.choice(NAMES)
    text = f"({left} {random.choice(['+', '*', '/', '-'], p=[0.35, 0.3, 0.2, 0.15])} {right})"
    return f"{random.choice(functions)}{text}" if functions and random.random() < 0.3 else text


def with_numpy(nodes):
    """Compile a formula to one NumPy expression, so that no interpreter of ours is timed."""

    def visit(node, operands):
        if operands:
            return "(" + OPERATORS[node.op].python.format(*operands) + ")"
        return f"columns[{node.value}]" if node.op == "column" else repr(node.value)

    return eval("lambda columns: " + fold(nodes, visit), {"np": np})


def formulas(functions, columns):
    random, found = np.random.default_rng(0), []
    while len(found) < N_FORMULAS:
        text = random_formula(random, functions, N_LEAVES)
        with np.errstate(all="ignore"):
            if np.abs(with_numpy(read_formula(text, NAMES, ()))(columns)).max() < 1e3:
                found.append(text)
    return found


def ours(programs, X, y, steps):
    """Return a function that scores the programs. With `steps` it fits their constants first."""
    model = PSGESymbolicRegressor(scaling=None, extrapolation_margin=None)
    settings = make_settings(model.get_params(), Grammar("extended"), NAMES)
    likelihood = settings.objective.likelihood(Table(X, y, np.ones(len(y))))
    batch = make_batch(settings.objective, likelihood, np.float32)
    options = batch.options._replace(steps=steps, tolerance=0.0, n_screen_rows=0)
    population, scorer = new_population(settings, len(programs)), Scorer(settings.objective)
    for slot, nodes in enumerate(programs):
        fitted = [const(n.value) if n.op == "number" and steps else n for n in nodes]
        population.nodes[slot, : len(nodes)] = encode(fitted, settings.objective)
        population.individuals["n_nodes"][slot] = len(nodes)
    start, slots = population.nodes.copy(), np.arange(len(programs), dtype=np.int32)

    def run():
        if steps:
            population.nodes.view(np.uint8)[:] = start.view(np.uint8)
        scorer.score(population, slots, batch._replace(options=options), np.array([np.inf]))
        return population.individuals["loss"] * np.var(y)

    return run


def theirs(texts, X, y):
    """Return functions that evaluate, and that take one Levenberg-Marquardt step."""
    values = np.asfortranarray(np.column_stack([X, y]), np.float32)
    data = operon.Dataset(values)
    variables = sorted(data.Variables, key=lambda variable: variable.Index)
    hashes = {name: variable.Hash for name, variable in zip(NAMES, variables, strict=False)}
    trees = [operon.InfixParser.Parse(text, hashes) for text in texts]
    rows, table = operon.Range(0, len(y)), operon.DispatchTable()
    problem = operon.Problem(data)
    problem.TrainingRange, problem.TestRange, problem.Target = rows, rows, variables[-1]
    optimizer = operon.LMOptimizer(table, problem, max_iter=1)
    step = operon.CoefficientOptimizer(optimizer)
    fixed = []
    for tree in trees:  # Operon also has a weight on each variable, which we do not fit
        nodes = tree.Nodes
        for node in nodes:
            node.Optimize = node.IsConstant
        fixed.append(operon.Tree(nodes).UpdateNodes())
    random = operon.RandomGenerator(0)

    def evaluate(alive=(values, problem, optimizer)):  # Operon holds bare pointers to these
        return [operon.Evaluate(table, tree, data, rows) for tree in trees]

    return evaluate, lambda: [step(random, tree) for tree in fixed]


def numpy_step(nodes, columns, y):
    """Return a function for one step with a Jacobian by forward differences."""
    places = [place for place, node in enumerate(nodes) if node.op == "number"]
    variants = [nodes] + [
        (*nodes[:at], nodes[at]._replace(value=nodes[at].value + 1e-3), *nodes[at + 1 :])
        for at in places
    ]
    functions = [with_numpy(variant) for variant in variants]

    def step():
        base, *moved = (function(columns) for function in functions)
        if moved:
            slopes = (np.array(moved) - base) * np.float32(1e3)
            np.linalg.solve(slopes @ slopes.T + np.eye(len(moved)), slopes @ (y - base))
            functions[0](columns)

    return step


def measure(kind, n_rows):
    X = np.random.default_rng(1).uniform(1, 2, (n_rows, len(NAMES)))
    y, columns = X.sum(axis=1), list(X.T.astype(np.float32, order="C"))
    texts = formulas(KINDS[kind], columns)
    programs = [read_formula(text, NAMES, ()) for text in texts]
    compiled = [with_numpy(nodes) for nodes in programs]
    steps = [numpy_step(nodes, columns, y.astype(np.float32)) for nodes in programs]
    operon_evaluate, operon_step = theirs(texts, X, y)
    runs = {
        ("evaluate", "ours"): ours(programs, X, y, steps=0),
        ("evaluate", "operon"): operon_evaluate,
        ("evaluate", "numpy"): lambda: [function(columns) for function in compiled],
        ("fit", "ours"): ours(programs, X, y, steps=1),
        ("fit", "operon"): operon_step,
        ("fit", "numpy"): lambda: [step() for step in steps],
    }
    for peer in ("operon", "numpy"):  # all three must compute the same thing
        errors = np.mean((np.array(runs["evaluate", peer]()) - y) ** 2, axis=1)
        np.testing.assert_allclose(runs["evaluate", "ours"](), errors, rtol=1e-2)
    repeats = REPEATS if n_rows > 1000 else 10 * REPEATS
    with np.errstate(all="ignore"):
        rounds = [{key: seconds(run, repeats) for key, run in runs.items()} for _ in range(ROUNDS)]
    return {
        f"{job}: {label}": [taken[job, peer] / taken[job, "ours"] for taken in rounds]
        for job in ("evaluate", "fit")
        for peer, label in (("operon", "Operon"), ("numpy", "NumPy"))
    }


def throughput(options):
    """Evaluating and fitting, as the peer's time over ours."""
    np.seterr(all="ignore")
    rows = {
        f"{kind}, {n:,} rows": {
            name: report.mean(ratios, 2)
            for name, ratios in report.remembered(measure, kind, n).items()
        }
        for kind in KINDS
        for n in (100, 1000, 100_000)
    }
    report.table("throughput", rows, "formulas")


PARTS = [throughput]

if __name__ == "__main__":
    main(__doc__, PARTS)
