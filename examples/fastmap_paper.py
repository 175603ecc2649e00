"""The FastMap paper's cases with its own pivots, and iris."""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_iris, load_wine
from sklearn.preprocessing import minmax_scale

from fastmap import FastMap, datasets, metrics, plot

figure = plt.figure(figsize=(11, 8), layout="constrained")


def draw(panel, name, X, n_components, **colouring):
    ax = figure.add_subplot(2, 2, panel, projection="3d" if n_components == 3 else None)
    Y = FastMap(n_components, pivots="farthest", random_state=0).fit_transform(X)
    plot.embedding(Y, ax=ax, **colouring)
    ax.set_title(f"{name}, k = {n_components}: stress {metrics.stress(X, Y):.2f}")
    return ax, Y


def face_the_classes(ax, Y, labels):
    """Look along the direction in which the classes differ least."""
    means = np.array([Y[labels == label].mean(axis=0) for label in np.unique(labels)])
    _, _, directions = np.linalg.svd(means - means.mean(axis=0))
    x, y, z = directions[-1] * np.sign(directions[-1, 2])  # From above.
    ax.view_init(elev=np.degrees(np.arcsin(z)), azim=np.degrees(np.arctan2(y, x)))


wine = load_wine()
ax, Y = draw(1, "WINE", minmax_scale(wine.data), 3, labels=wine.target + 1)
face_the_classes(ax, Y, wine.target)

gaussians, cluster = datasets.make_gaussian5d(random_state=0)
ax, Y = draw(2, "GAUSSIAN5D", gaussians, 3, labels=cluster)
face_the_classes(ax, Y, cluster)

spiral, position = datasets.make_spiral()
ax, Y = draw(3, "SPIRAL", spiral, 2, values=position, value_name="position on the spiral")
ax.plot(*Y.T, color="0.7", zorder=0)

iris = load_iris()
draw(4, "iris", iris.data, 2, labels=iris.target_names[iris.target])
figure.savefig("fastmap_paper.png")
