"""Non-metric scaling, against vegan and scikit-learn."""

import os
import shutil
import subprocess

import numpy as np
import pytest
from sklearn.manifold import MDS

from fastmap import StressMDS
from fastmap.metrics import stress

from .panel import some
from .tools import SKIPPED, Timed, clustered, dataset, label, timed, versus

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


def rescore(X, Y):
    return stress(X, Y, metric_mds=False, max_pairs=5 * 10**6, random_state=0)


def fit(X):
    return timed(lambda: StressMDS(metric_mds=False, random_state=0).fit_transform(X))


@pytest.mark.parametrize("name", ["satimage", "digits"])
def test_against_peers(name, report, tmp_path):
    X = some(dataset(name), 1000)
    ours = fit(X)
    found = rescore(X, ours.result)
    model = MDS(init="classical_mds", metric_mds=False)
    peers = {
        "one `monoMDS`": mono_mds(X, tmp_path),
        "scikit-learn": timed(lambda: model.fit_transform(X), 1, warm=False),
    }
    row = {"data": f"1,000 rows of {label(name)}", "time": ours, "stress": f"{found:.4g}"}
    for peer_name, peer in peers.items():
        row[peer_name] = SKIPPED
        if peer is not None:
            theirs = rescore(X, peer.result)
            assert found < 1.002 * theirs
            row[peer_name] = versus(ours, peer, found, theirs)
    report("nonmetric", row)


@pytest.mark.parametrize("n", [5000, 100_000])
def test_many_rows(n, report):
    X = clustered(n, 32)
    ours = fit(X)
    found = rescore(X, ours.result)
    assert found < rescore(X, StressMDS(random_state=0).fit_transform(X))
    report("nonmetric", {"data": f"{n:,} generated rows", "time": ours, "stress": f"{found:.4g}"})
