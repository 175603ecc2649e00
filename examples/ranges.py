"""Positions from measured ranges, with a few beacons whose places are known.

The sensors are generated. Each has measured how far its twelve nearest neighbours are, to 1%.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection
from scipy import sparse
from sklearn.neighbors import kneighbors_graph

from fastmap import StressMDS, plot

N_SENSORS = 400
N_BEACONS = 5
rng = np.random.default_rng(0)
square = 100 * rng.random((1000, 2))
is_in_field = (square[:, 0] < 30) | (np.abs(square[:, 1] - 50) > 20)  # The shape of a C.
sensors = square[is_in_field][:N_SENSORS]

ranges = kneighbors_graph(sensors, n_neighbors=12, mode="distance")
ranges = sparse.triu(ranges.maximum(ranges.T), format="csr")  # Each pair once.
ranges.data *= rng.normal(1, 0.01, ranges.nnz)

beacons = np.full((N_SENSORS, 2), np.nan)  # A row of NaN is free.
beacons[:N_BEACONS] = sensors[:N_BEACONS]
Y = StressMDS(metric="precomputed", random_state=0).fit_transform(ranges, fixed=beacons)
errors = np.linalg.norm(Y - sensors, axis=1)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
pairs = np.column_stack(ranges.nonzero())
left.add_collection(LineCollection(sensors[pairs], color="0.7", linewidth=0.4, zorder=0))
plot.embedding(sensors, s=10, ax=left)
left.set(title=f"The true places, and {len(pairs):,} measured ranges", xlabel="m", ylabel="m")
plot.embedding(Y, values=errors, value_name="error (m)", ax=right)
right.set(title=f"The places found: median error {np.median(errors):.2f} m", xlabel="m")
for ax in left, right:
    plot.embedding(sensors[:N_BEACONS], marker="*", s=200, color="crimson", label="beacon", ax=ax)
    ax.legend(loc="center right")
figure.savefig("ranges.png")
