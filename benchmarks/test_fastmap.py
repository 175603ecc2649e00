from functools import partial

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.neighbors import NearestNeighbors

from fastmap import FastMap
from fastmap.metrics import stress
from tests import data

from .tools import (
    SKIPPED,
    clustered,
    dataset,
    duration,
    extra_memory,
    fastmapy,
    fingerprints,
    label,
    timed,
    words,
)


def rescore(X, Y, **options):
    return f"{stress(X, Y, max_pairs=2_000_000, random_state=0, **options):.3f}"


@pytest.mark.parametrize(("n", "width"), [(1_000_000, 64), (50_000, 1536)])
def test_against_pca(n, width, headline, report):
    X = clustered(n, width, np.float32)
    ours = headline(lambda: FastMap(8, random_state=0).fit_transform(X), 21)
    peer = timed(lambda: PCA(8).fit_transform(X))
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
            "extra memory": f"{extra / 1e6:.0f} MB",
        },
    )


def test_against_fastmapy(headline, report):
    X = dataset("satimage")
    ours = headline(lambda: FastMap(2, random_state=0).fit_transform(X), 21)
    peer = fastmapy(X.tolist(), 2, "L2")
    assert ours.result.shape == (len(X), 2)
    row = {"FastMap": ours, "stress": rescore(X, ours.result), "FastMapy": SKIPPED}
    if peer:
        row["FastMapy"] = peer
        row["its stress"] = rescore(X, peer.result)
        row["speed-up"] = ours.faster_than(peer)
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


def nearest_neighbour_accuracy(Y, labels):
    """Leave each object out, and label it as its nearest other."""
    nearest = NearestNeighbors(n_neighbors=1).fit(Y).kneighbors(return_distance=False)
    return (labels[nearest[:, 0]] == labels).mean()


@pytest.mark.parametrize("k", [8, 32])
def test_refining(k, report):
    halves = [data.labelled(f"gunpoint_{half}") for half in ("train", "test")]
    gunpoint, ratios = list(map(np.concatenate, zip(*halves, strict=True))), []
    for name, X, labels, metric in [
        ("words", words()[::25], None, "levenshtein"),
        ("GunPoint", *gunpoint, "dtw"),
        ("NCI fingerprints", fingerprints(), None, "jaccard"),
        ("shuttle", dataset("shuttle")[::5], data.labelled("shuttle")[1][::5], "manhattan"),
    ]:
        models = [
            FastMap(k, metric=metric, refine=r, random_state=s)
            for r in (False, True)
            for s in range(7)
        ]
        runs = [timed(partial(model.fit_transform, X), 1, warm=False, settle=0) for model in models]
        found = [
            stress(X, run.result, metric=metric, max_pairs=300_000, random_state=0) for run in runs
        ]
        plain, refined = np.reshape(found, (2, -1))
        assert (refined <= plain).all()
        ratios.append(np.median(refined) / np.median(plain))
        seconds = np.median(np.reshape([run.seconds for run in runs], (2, -1)), axis=1)
        row = {
            "data": f"{name}, `{metric}`",
            "k": k,
            "stress": "{:.3f} to {:.3f}".format(*np.median([plain, refined], axis=1)),
            "time": " to ".join(map(duration, seconds)),
        }
        if labels is not None:
            right = np.reshape(
                [nearest_neighbour_accuracy(run.result, labels) for run in runs], (2, -1)
            )
            row["1-NN accuracy"] = "{:.1%} to {:.1%}".format(*np.median(right, axis=1))
        report("refine", row)
    report(
        "refine",
        {"data": "geometric mean", "k": k, "stress": f"{np.prod(ratios) ** 0.25 - 1:+.0%}"},
    )
