"""Time ``paper()`` beside Operon on Pagie: 1000 individuals, 100 generations, one thread."""

import numpy as np
import pandas as pd
from harness import seconds, show, warm_up
from pyoperon.sklearn import SymbolicRegressor

from sgeregressor import PSGESymbolicRegressor
from sgeregressor.datasets import make_pagie


def run(seed, X, y):
    operon = SymbolicRegressor(
        allowed_symbols="add,sub,mul,div,sin,cos,exp,log,constant,variable",
        population_size=1000,
        generations=100,
        n_threads=1,
        random_state=seed,
    )
    ours = PSGESymbolicRegressor.paper(random_state=seed)
    return {"ours": seconds(lambda: ours.fit(X, y)), "operon": seconds(lambda: operon.fit(X, y))}


def main():
    X, y = (np.array(part, order="F") for part in make_pagie())
    warm_up()
    runs = pd.DataFrame([run(seed, X, y) for seed in range(10)])
    show(runs.agg(["median", "mean", "min", "max"]))
    print(f"Operon's median over ours: {runs['operon'].median() / runs['ours'].median():.2f}")
    print(f"Operon's mean over ours: {runs['operon'].mean() / runs['ours'].mean():.2f}")


if __name__ == "__main__":
    main()
