"""Drawings of three generated graphs, from their edges alone."""

import matplotlib.pyplot as plt
import numpy as np
from _save import save
from matplotlib.collections import LineCollection
from scipy import sparse

from fastmap import SimilarityIndex, StressMDS, plot

rng = np.random.default_rng(0)


def neighbours(points, radius):
    return SimilarityIndex().fit(points).radius_neighbors_graph(radius=radius, mode="distance")


grid = np.argwhere(np.ones((140, 140)))
holes = np.linalg.norm(grid % 70 - 35, axis=1) < 18
children = np.arange(1, 1093)
graphs = {
    "A mesh with holes": neighbours(grid[~holes], 1.5),
    "A tree": sparse.coo_array((np.ones(1092), (children, (children - 1) // 3)), (1093, 1093)),
    "Many components": neighbours(rng.random((500, 2)), 0.047),
}

figure, axes = plt.subplots(1, 3, figsize=(12, 4.3), layout="constrained")
for ax, (name, edges) in zip(axes, graphs.items(), strict=True):
    model = StressMDS(metric="shortest_path", loss="kamada_kawai", random_state=0)
    Y = model.fit_transform(edges)
    ax.add_collection(LineCollection(Y[np.transpose(edges.nonzero())], color="0.5", linewidth=0.3))
    plot.embedding(Y, ax=ax, s=min(6, 3000 / len(Y)))
    ax.set(title=f"{name}, {len(Y):,} nodes", xticks=[], yticks=[])
save(figure, "graphs")
