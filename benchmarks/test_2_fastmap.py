import numpy as np
import pytest
from sklearn.decomposition import PCA

from fastmap import FastMap
from fastmap.metrics import stress

from .tools import (
    SKIPPED,
    clustered,
    dataset,
    duration,
    extra_memory,
    fastmapy,
    label,
    timed,
    times,
    words,
)


def rescore(X, Y, **options):
    return f"{stress(X, Y, max_pairs=2_000_000, random_state=0, **options):.3f}"


@pytest.mark.parametrize(("n", "width"), [(1_000_000, 64), (50_000, 1536)])
def test_against_pca(n, width, headline, report):
    X = clustered(n, width, np.float32)
    V = X[:8].T.copy()
    ours = headline(lambda: FastMap(8, random_state=0).fit_transform(X), 21)
    peer, limit = timed(lambda: PCA(8).fit_transform(X)), timed(lambda: X @ V, 21)
    extra = extra_memory((n, width, "float32"), "FastMap(8).fit_transform(X)")
    assert ours.result.shape == peer.result.shape
    report(
        "pca",
        {
            "float32 rows": f"{n:,} x {width}",
            "FastMap": ours,
            "stress": rescore(X, ours.result),
            "PCA": peer,
            "its stress": rescore(X, peer.result),
            "speed-up": ours.faster_than(peer),
            "time over `X @ V`": times(ours.seconds / limit.seconds),
            "extra memory": f"{extra / 1e6:.0f} MB",
            "output, input": f"{ours.result.nbytes / 1e6:.0f}, {X.nbytes / 1e6:.0f} MB",
        },
    )


@pytest.mark.parametrize("name", ["satimage", "words"])
def test_against_fastmapy(name, headline, report):
    if name == "words":
        X, k, metric, some = words(), 8, "levenshtein", words()[::50]
    else:
        X, k, metric, some = dataset(name), 2, "euclidean", dataset(name).tolist()
    ours = headline(lambda: FastMap(k, metric=metric, random_state=0).fit_transform(X), 21)
    peer = fastmapy(some, k, "Lev" if name == "words" else "L2")
    assert ours.result.shape == (len(X), k)
    row = {
        "data": f"{label(name)}, k = {k}",
        "FastMap": ours,
        "stress": rescore(X, ours.result, metric=metric),
        "FastMapy": SKIPPED,
    }
    if peer:
        row["FastMapy"] = f"{duration(peer.seconds)} for {len(some):,} objects"
        row["its stress"] = rescore(some, peer.result, metric=metric)
        row["speed-up an object"] = times(peer.seconds / len(some) / (ours.seconds / len(X)))
    report("fastmapy", row)


@pytest.mark.parametrize("name", ["wine", "digits", "satimage"])
def test_pivots(name, report):
    X = dataset(name)
    chosen, farthest = (
        np.median(
            [stress(X, FastMap(pivots=p, random_state=s).fit_transform(X)) for s in range(51)]
        )
        for p in ("stress", "farthest")
    )
    assert 0 < chosen < 1
    pca = stress(X, PCA(2).fit_transform(X))
    report(
        "pivots",
        {
            "data": label(name),
            '`"stress"`': f"{chosen:.3f}",
            '`"farthest"`': f"{farthest:.3f}",
            "lower by": f"{1 - chosen / farthest:.1%}",
            "PCA": f"{pca:.3f}",
        },
    )


def test_exact_stress_of_100_000_rows(headline, report):
    X = clustered(100_000, 32)
    exact = headline(lambda: stress(X, X[:, :2]), 1)
    estimate = timed(lambda: stress(X, X[:, :2], max_pairs=10**6))
    extra = extra_memory(X.shape, "metrics.stress(X, X[:, :2])")
    assert estimate.result == pytest.approx(exact.result, rel=0.01)
    report(
        "measure",
        {
            "pairs": "all",
            "time": exact,
            "stress": f"{exact.result:.4f}",
            "extra memory": f"{extra / 1e6:.0f} MB",
        },
    )
    report("measure", {"pairs": "1,000,000", "time": estimate, "stress": f"{estimate.result:.4f}"})
