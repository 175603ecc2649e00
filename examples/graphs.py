"""Drawings of three generated graphs, from their edges alone."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection
from scipy import sparse
from sklearn.neighbors import radius_neighbors_graph

from fastmap import StressMDS, plot


def mesh_with_holes():
    rows, columns = np.mgrid[-18:19, -20:21].reshape(2, -1)
    lattice = np.column_stack([columns + rows % 2 / 2, rows * np.sqrt(3) / 2])
    is_kept = np.hypot(*lattice.T) < 15.5
    for angle in np.radians([90, 210, 330]):
        hole = 8 * np.array([np.cos(angle), np.sin(angle)])
        is_kept &= np.hypot(*(lattice - hole).T) > 4
    return radius_neighbors_graph(lattice[is_kept], radius=1.1)


def ternary_tree(n_nodes):
    children = np.arange(1, n_nodes)
    parents = (children - 1) // 3
    return sparse.coo_array((np.ones(n_nodes - 1), (children, parents)), (n_nodes, n_nodes))


def scattered_components():
    points = np.random.default_rng(0).random((500, 2))
    return radius_neighbors_graph(points, radius=0.047, mode="distance")


graphs = {
    "A mesh with holes": mesh_with_holes(),
    "A tree": ternary_tree(364),
    "Many components": scattered_components(),
}
figure, axes = plt.subplots(1, 3, figsize=(12, 4.3), layout="constrained")
for ax, (name, edges) in zip(axes, graphs.items(), strict=True):
    model = StressMDS(metric="shortest_path", loss="kamada_kawai", random_state=0)
    Y = model.fit_transform(edges)
    ends = np.column_stack(edges.nonzero())
    ax.add_collection(LineCollection(Y[ends], color="0.55", linewidth=0.5, zorder=0))
    plot.embedding(Y, s=7, ax=ax)
    ax.set(title=f"{name}, {len(Y):,} nodes", xticks=[], yticks=[])
figure.savefig("graphs.png")
