"""Carlotto's Sammon maps: hyperspheres in 5-D, a cube, and a random walk in 10-D."""

from itertools import combinations, pairwise, product

import matplotlib.pyplot as plt
import numpy as np
from sklearn.preprocessing import normalize

from fastmap import SammonNLM, plot


def draw(ax, title, X, edges=(), **marks):
    model = SammonNLM(n_init=5, random_state=0)
    Y = model.fit_transform(X)
    for start, end in edges:
        ax.plot(*Y[[start, end]].T, color="0.7", zorder=0)
    plot.embedding(Y, ax=ax, **marks)
    ax.set_title(f"{title}: error {model.stress_:.3f}")


rng = np.random.default_rng(0)
figure, axes = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")

sphere = normalize(rng.normal(size=(100, 5)))
other_sphere = normalize(rng.normal(size=(100, 5)))
nested = np.vstack([sphere, 4 * other_sphere])
draw(axes[0, 0], "Nested hyperspheres", nested, labels=np.repeat(["inner", "outer"], 100))
separate = np.vstack([sphere, other_sphere + 1.5])
draw(axes[0, 1], "Separate hyperspheres", separate, labels=np.repeat(["one", "other"], 100))

cube = np.array(list(product([0, 1], repeat=3)))
edges = [(i, j) for i, j in combinations(range(8), 2) if np.abs(cube[i] - cube[j]).sum() == 1]
draw(axes[1, 0], "Cube", cube, edges, text=range(8))

steps = normalize(rng.normal(size=(21, 10)))
draw(axes[1, 1], "Random walk", steps.cumsum(axis=0), pairwise(range(21)), text=range(21))
figure.savefig("carlotto_shapes.png")
