"""A million generated rows, mapped block by block on two worker processes.

This example needs the ``dask`` extra.
"""

import dask.array as da
import numpy as np
from distributed import Client

from fastmap import FastMap, metrics, plot

if __name__ == "__main__":
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        centres = np.random.default_rng(0).normal(size=(6, 32)) * 3
        rng = da.random.default_rng(0)
        cluster = rng.integers(6, size=1_000_000, chunks=100_000)
        X = cluster.map_blocks(lambda block: centres[block], new_axis=1, chunks=(100_000, 32))
        X += rng.standard_normal(X.shape, chunks=X.chunks)

        Y = FastMap(random_state=0).fit_transform(X)  # Lazy, as X is.
        stress = metrics.stress(X, Y, max_pairs=20_000, random_state=0)
        points = plot.embedding(Y, labels=cluster)
    points.axes.set_title(f"{len(X):,} generated rows: stress about {stress:.2f}")
    points.figure.savefig("dask_array.png")
