"""Non-metric and classical scaling."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform
from sklearn import manifold

from fastmap import ClassicalMDS, StressMDS
from fastmap.metrics import stress

from .tools import SKIPPED, clustered, dataset, installed, label, timed


@pytest.mark.parametrize("n", [1000, 3000, 100_000])
def test_nonmetric(n, headline, report):
    X = dataset("satimage")[:n] if n < 10_000 else clustered(n, 32)
    ours = headline(lambda: StressMDS(metric_mds=False, random_state=0).fit_transform(X), 5)
    metric = timed(lambda: StressMDS(random_state=0).fit_transform(X))

    def rescore(Y):
        return stress(X, Y, metric_mds=False, max_pairs=5 * 10**6, random_state=0)

    assert rescore(ours.result) < rescore(metric.result)
    row = {
        "rows": f"{n:,} of {label('satimage') if n < 10_000 else 'generated clusters'}",
        "non-metric": ours,
        "stress": f"{rescore(ours.result):.5f}",
        "time over a metric fit": metric.faster_than(ours),
    }
    if n == 1000:
        model = manifold.MDS(init="classical_mds", metric_mds=False)
        peer = timed(lambda: model.fit_transform(X), 1, warm=False)
        row |= {
            "scikit-learn": peer,
            "its stress": f"{rescore(peer.result):.5f}",
            "speed-up": ours.faster_than(peer),
        }
    report("nonmetric", row)


def test_classical(headline, report):
    D = squareform(pdist(np.abs(dataset("satimage")), "braycurtis"))
    ours = headline(lambda: ClassicalMDS(metric="precomputed").fit_transform(D))
    exact = manifold.ClassicalMDS(metric="precomputed")
    runs = {
        "`ClassicalMDS`": ours,
        "scikit-learn": timed(lambda: exact.fit_transform(D), 1, warm=False),
    }
    if installed("skbio"):
        from skbio import DistanceMatrix
        from skbio.stats.ordination import pcoa

        table = DistanceMatrix(D)
        runs["scikit-bio, `fsvd`"] = timed(lambda: pcoa(table, "fsvd", 2, seed=0).samples.values)
    else:
        report("classical", {"method": "scikit-bio", "time": SKIPPED})
    expected = np.abs(exact.embedding_)
    errors = {
        name: np.abs(np.abs(run.result) - expected).max() / expected.max()
        for name, run in runs.items()
    }
    assert errors["`ClassicalMDS`"] < 1e-5
    for name, run in runs.items():
        row = {"method": name, "time": run, "over ours": ours.faster_than(run)}
        report("classical", {**row, "largest difference from scikit-learn": f"{errors[name]:.0e}"})
