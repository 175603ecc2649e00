"""The FastMap paper's cases with its own pivots, and iris."""

import matplotlib.pyplot as plt
import numpy as np
from _save import save
from sklearn.datasets import load_iris, load_wine
from sklearn.preprocessing import minmax_scale

from fastmap import FastMap, datasets, metrics, plot

wine, iris = load_wine(), load_iris()
gaussians, cluster = datasets.make_gaussian5d(random_state=0)
spiral, t = datasets.make_spiral()
cases = [
    ("WINE", minmax_scale(wine.data), 3, {"labels": wine.target + 1}),
    ("GAUSSIAN5D", gaussians, 3, {"labels": cluster}),
    ("SPIRAL", spiral, 2, {"values": t, "value_name": "position on the spiral"}),
    ("iris", iris.data, 2, {"labels": iris.target_names[iris.target]}),
]

figure = plt.figure(figsize=(11, 8), layout="constrained")
for place, (name, X, k, colour) in enumerate(cases, 1):
    ax = figure.add_subplot(2, 2, place, projection="3d" if k == 3 else None)
    Y = FastMap(k, pivots="farthest", random_state=0).fit_transform(X)
    if k == 3:  # Look along the direction in which the classes differ least.
        means = [Y[colour["labels"] == c].mean(axis=0) for c in set(colour["labels"])]
        x, y, z = np.linalg.svd(means - np.mean(means, axis=0))[2][-1]
        ax.locator_params(nbins=3)
        ax.view_init(np.degrees(np.arcsin(abs(z))), np.degrees(np.arctan2(y * z, x * z)))
    if name == "SPIRAL":
        ax.plot(*Y.T, color="0.7", zorder=0)
    plot.embedding(Y, ax=ax, **colour)
    ax.set_title(f"{name}, k = {k}: stress {metrics.stress(X, Y):.2f}")
save(figure, "fastmap_paper")
