"""Non-metric and classical scaling."""

import os
import shutil
import subprocess

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform
from sklearn import manifold

from fastmap import ClassicalMDS, StressMDS
from fastmap.metrics import stress

from .panel import some
from .tools import SKIPPED, Timed, clustered, dataset, installed, label, timed

MONO_MDS = """
files <- commandArgs(TRUE)
X <- as.matrix(read.table(files[1]))
monoMDS <- vegan::monoMDS
set.seed(0)
seconds <- system.time(fit <- monoMDS(dist(X)))[["elapsed"]]
write.table(fit$points, files[2], row.names = FALSE, col.names = FALSE)
cat(seconds)
"""


def mono_mds(X, folder):
    """Time one run of vegan's monoMDS, in the R that RSCRIPT names; return None without it."""
    rscript = shutil.which(os.environ.get("RSCRIPT", "Rscript"))
    if rscript is None or subprocess.run([rscript, "-e", "library(vegan)"], check=False).returncode:
        return None
    script, rows, points = (folder / name for name in ("mono.R", "rows.txt", "points.txt"))
    script.write_text(MONO_MDS)
    np.savetxt(rows, X)
    seconds = float(subprocess.check_output([rscript, script, rows, points], text=True))
    return Timed(seconds, np.loadtxt(points))


@pytest.mark.parametrize("name", ["satimage", "digits"])
def test_against_vegan(name, report, tmp_path):
    X = some(dataset(name), 1000)
    ours = timed(lambda: StressMDS(metric_mds=False, random_state=0).fit_transform(X))
    found = stress(X, ours.result, metric_mds=False)
    row = {"data": label(name), "ours": ours, "stress": f"{found:.5f}", "one `monoMDS`": SKIPPED}
    peer = mono_mds(X, tmp_path)
    if peer is not None:
        theirs = stress(X, peer.result, metric_mds=False)
        assert found < 1.002 * theirs
        row |= {
            "one `monoMDS`": peer,
            "its stress": f"{theirs:.5f}",
            "speed-up": ours.faster_than(peer),
        }
    report("vegan", row)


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
