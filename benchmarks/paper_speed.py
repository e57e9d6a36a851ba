"""Time ``paper()`` beside Operon on Pagie: 1000 individuals, 100 generations, one thread."""

import numpy as np
import pandas as pd
import report
from harness import parser, seconds, warm_up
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
    parser(__doc__).parse_args()
    X, y = (np.array(part, order="F") for part in make_pagie())
    warm_up()
    runs = pd.DataFrame([report.remembered(run, seed, X, y) for seed in range(10)])
    row = {
        "`paper()`": report.mean(runs["ours"], 2),
        "operon": report.mean(runs["operon"], 2),
        "ratio, by seed": report.mean(runs["operon"] / runs["ours"], 1),
    }
    report.table("paper-speed", {"seconds a fit": row})


if __name__ == "__main__":
    main()
