"""Draw the worked example of how-it-works.md."""

from pathlib import Path

import matplotlib.pyplot as plt

RULES = {"<e>": ["<e> <op> <e>", "<v>"], "<op>": ["+", "*"], "<v>": ["x", "z", "1"]}
# For each step its non-terminal, its codon, its parent's step, and its place in the tree.
STEPS = [
    ("<e>", 0.2, None, (1, 3)),
    ("<e>", 0.9, 0, (0, 2)),
    ("<v>", 0.5, 1, (0, 1)),
    ("<op>", 0.6, 0, (1, 2)),
    ("<e>", 0.7, 0, (2, 2)),
    ("<v>", 0.1, 4, (2, 1)),
]
COLOURS = {"<e>": "#cfe2f3", "<op>": "#fde2c4", "<v>": "#d5ecd0"}
CENTRED = {"ha": "center", "va": "center"}


def draw_codons(ax):
    for row, (name, rules) in enumerate(RULES.items()):
        width = 1 / len(rules)
        for place, rule in enumerate(rules):
            ax.barh(row, width, 0.45, place * width, color=COLOURS[name], edgecolor="0.3")
            ax.text((place + 0.5) * width, row, rule, family="monospace", **CENTRED)
    for step, (name, codon, _, _) in enumerate(STEPS, 1):
        row = list(RULES).index(name)
        ax.plot(codon, row - 0.28, "kv")
        ax.text(codon, row - 0.47, f"step {step}", size="small", **CENTRED)
    ax.set_yticks(range(len(RULES)), RULES, family="monospace")
    ax.set(xlim=(0, 1), ylim=(2.4, -0.7), xlabel="Codon", title="Each codon picks a rule")
    ax.spines[["top", "right", "left"]].set_visible(False)


def draw_tree(ax):
    for step, (name, codon, parent, (x, y)) in enumerate(STEPS, 1):
        if parent is not None:
            ax.plot(*zip((x, y), STEPS[parent][3], strict=True), color="0.3")
        box = {"boxstyle": "round", "facecolor": COLOURS[name], "edgecolor": "0.3"}
        ax.text(x, y, f"{step}: {name}", family="monospace", bbox=box, **CENTRED)
        if name != "<e>":
            ax.plot([x, x], [y, 0.25], color="0.3")
            leaf = RULES[name][int(codon * len(RULES[name]))]
            ax.text(x, 0, leaf, family="monospace", size="x-large", **CENTRED)
    ax.set(xlim=(-0.5, 2.5), ylim=(-0.3, 3.4), title="The rules derive a formula")
    ax.axis("off")


figure, (left, right) = plt.subplots(
    1, 2, figsize=(8, 3.2), width_ratios=[3, 2], layout="constrained"
)
draw_codons(left)
draw_tree(right)
figure.savefig(Path(__file__).parent / "images" / "mapping.png", dpi=130)
