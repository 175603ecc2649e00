"""Carlotto's Sammon maps: hyperspheres in 5-D, a cube, and a random walk in 10-D."""

from itertools import combinations, product

import matplotlib.pyplot as plt
import numpy as np
from _save import save
from sklearn.preprocessing import normalize

from fastmap import SammonNLM, plot

rng = np.random.default_rng(0)
a, b = (normalize(rng.normal(size=(100, 5))) for _ in range(2))
cube = np.array(list(product([0, 1], repeat=3)))
edges = [(i, j) for i, j in combinations(range(8), 2) if np.abs(cube[i] - cube[j]).sum() == 1]
walk = np.cumsum(normalize(rng.normal(size=(21, 10))), axis=0)
cases = [
    (
        "Nested hyperspheres",
        np.vstack([a, 4 * b]),
        [],
        {"labels": np.repeat(["inner", "outer"], 100)},
    ),
    (
        "Separate hyperspheres",
        np.vstack([a, b + 1.5]),
        [],
        {"labels": np.repeat(["one", "other"], 100)},
    ),
    ("Cube", cube, edges, {"text": range(8)}),
    ("Random walk", walk, [(i, i + 1) for i in range(20)], {"text": range(21)}),
]

figure, axes = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")
for ax, (name, X, lines, marks) in zip(axes.flat, cases, strict=True):
    model = SammonNLM(n_init=5, random_state=0).fit(X)
    for ends in lines:
        ax.plot(*model.embedding_[list(ends)].T, color="0.7", zorder=0)
    plot.embedding(model.embedding_, ax=ax, **marks)
    ax.set_title(f"{name}: error {model.stress_:.3f}")
save(figure, "carlotto_shapes")
