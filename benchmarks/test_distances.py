"""Every built-in distance: whole fits against scikit-learn, and pairs against the best library."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import pdist, squareform
from sklearn.decomposition import PCA
from sklearn.manifold import MDS
from sklearn.metrics import pairwise_distances

from fastmap import FastMap, StressMDS
from fastmap._runtime.threads import using_threads
from fastmap._spaces.factory import fit_space, make_spec
from fastmap.metrics import stress
from tests import naive

from .tools import (
    dataset,
    documents,
    embeddings,
    fingerprints,
    in_turns,
    label,
    mnist,
    timed,
    times,
    versus,
    words,
)

POOR_SEED = pytest.mark.xfail(reason="One seed ends in a minimum that is 1.8% higher.")
FITS = [
    (label("NCI fingerprints"), fingerprints, "jaccard"),
    ("TF-IDF documents", lambda: documents(5000), "cosine"),
    pytest.param(label("MNIST"), mnist, "correlation", marks=POOR_SEED),
    (label("MNIST"), mnist, "braycurtis"),
]


@pytest.mark.parametrize(("name", "make", "metric"), FITS)
def test_fit_against_sklearn(name, make, metric, headline, report):
    X, seeds = make(), iter(range(99))
    layouts = []
    ours = headline(
        lambda: layouts.append(StressMDS(metric=metric, random_state=next(seeds)).fit_transform(X)),
        5,
    )
    model = MDS(init="classical_mds", metric="precomputed")
    peer = timed(
        lambda: model.fit_transform(pairwise_distances(X, metric=metric, n_jobs=-1)), 1, warm=False
    )
    D = fit_space(X, make_spec(metric, None)).condensed()
    found, theirs = max(naive.stress(D, Y) for Y in layouts), naive.stress(D, peer.result)
    report(
        "other metrics",
        {
            "data": f"{name}, `{metric}`",
            "`StressMDS`": ours,
            "stress, worst seed": f"{found:.4g}",
            "scikit-learn": versus(ours, peer, found, theirs),
        },
    )
    assert found < 1.01 * theirs


def test_at_scale(report):
    X = embeddings(10_000, 768)
    for name, make, metric in [
        ("10,000 x 768 embeddings, `cosine`", lambda: X, "cosine"),
        ("100,000 x 768 embeddings, `cosine`", lambda: embeddings(100_000, 768), "cosine"),
        ("20,000 documents, `cosine`", lambda: documents(20_000), "cosine"),
        (f"{label('MNIST')}, dense", mnist, "euclidean"),
        (f"{label('MNIST')}, as sparse rows", lambda: sparse.csr_array(mnist()), "euclidean"),
    ]:
        rows, model = make(), StressMDS(metric=metric, random_state=0)
        model.fit(rows[:900])
        product, ours = in_turns(lambda: (X @ X.T).shape, partial(model.fit_transform, rows))
        found = stress(rows, ours.result, metric=metric, max_pairs=300_000, random_state=0)
        assert found < 0.5
        row = {"data": name, "time": ours, "`X @ X.T`": product, "ratio": product.faster_than(ours)}
        report("scale", {**row, "stress": f"{found:.4f}"})


def test_fastmap_under_cosine(report):
    X = embeddings(50_000, 384)
    models = {
        "`euclidean`": FastMap(32, random_state=0),
        "`cosine`": FastMap(32, metric="cosine", random_state=0),
        "PCA": PCA(32),
    }
    calls = (partial(model.fit_transform, X) for model in models.values())
    runs = dict(zip(models, in_turns(*calls, rounds=15), strict=True))
    assert all(run.result.shape == (len(X), 32) for run in runs.values())
    report("cosine", runs)


def by_product(X, metric):
    """Return the table that one matrix product gives, if the metric has one."""
    if metric in (*naive.BOOLEAN, "hamming") and X.dtype == bool:
        rows = X.astype(np.float32)
        both, sizes = rows @ rows.T, rows.sum(axis=1)
        return 1 - both / np.maximum(sizes[:, None] + sizes - both, 1)  # Each costs as Jaccard's.
    if metric not in (
        "euclidean",
        "sqeuclidean",
        "cosine",
        "correlation",
        "seuclidean",
        "mahalanobis",
    ):
        return None
    if metric != "cosine":
        X = X - X.mean(axis=1 if metric == "correlation" else 0, keepdims=True)
    if metric in ("cosine", "correlation"):
        X = X / np.sqrt(np.einsum("ij,ij->i", X, X))[:, None]
        D = X @ X.T
        return np.subtract(1, D, out=D)
    if metric == "seuclidean":
        X /= X.std(axis=0, ddof=1)
    if metric == "mahalanobis":
        X = X @ np.linalg.cholesky(np.linalg.inv(np.cov(X.T)))
    D = X @ X.T
    squares = np.diagonal(D).copy()
    D *= -2
    D += squares
    D += squares[:, None]
    return D if metric == "sqeuclidean" else np.sqrt(np.abs(D, out=D), out=D)


def peers(X, metric, params):
    if metric == "levenshtein":
        from rapidfuzz import distance, process

        return {
            "RapidFuzz": lambda: process.cdist(
                X, X, scorer=distance.Levenshtein.distance, workers=-1
            )
        }
    if metric == "dtw":
        from dtaidistance import dtw

        return {"dtaidistance": lambda: dtw.distance_matrix_fast(X, compact=True, **params)}
    found = {"NumPy product": lambda: by_product(X, metric)} if not sparse.issparse(X) else {}
    if not sparse.issparse(X) and metric not in ("haversine", "nan_euclidean") and X.dtype != bool:
        found["SciPy"] = lambda: pdist(X, metric, **params)
    if metric in ("euclidean", "cosine", "cityblock", "haversine", "nan_euclidean"):
        found["scikit-learn"] = lambda: pairwise_distances(X, metric=metric, n_jobs=-1)
    return found


def test_pairs_a_second(report):
    rows, bits, wide = dataset("satimage")[:2000], fingerprints()[:2000], mnist()[::3]
    rng = np.random.default_rng(0)
    numeric = "euclidean sqeuclidean cityblock chebyshev cosine correlation seuclidean mahalanobis"
    numeric += " braycurtis canberra jensenshannon hamming nan_euclidean"
    on_wide_rows = "euclidean", "cosine", "correlation", "cityblock"
    for name, X, metric, params in [
        *(("36 columns", rows, metric, {}) for metric in numeric.split()),
        *(("36 columns", rows, "minkowski", {"p": p}) for p in (3, 1.5)),
        *(("784 columns", wide, metric, {}) for metric in on_wide_rows),
        *(("sparse", documents(2000), metric, {}) for metric in ("cosine", "cityblock")),
        *(("2,048 bits", bits, metric, {}) for metric in (*naive.BOOLEAN, "hamming")),
        ("2 columns", rng.random((2000, 2)), "haversine", {}),
        ("words", words()[::25], "levenshtein", {}),
        ("128 steps", rng.normal(size=(300, 128)).cumsum(axis=1), "dtw", {"window": 13}),
    ]:

        def all_pairs(X=X, metric=metric, params=params):
            with using_threads(-1):
                return fit_space(X, make_spec(metric, params)).condensed()

        calls = peers(X, metric, params)
        runs = {peer: timed(call, 1, warm=peer == "NumPy product") for peer, call in calls.items()}
        runs = {peer: run for peer, run in runs.items() if run.result is not None}
        best = min(runs, key=lambda peer: runs[peer].seconds)
        ours = timed(all_pairs, 3)
        if runs[best].seconds < 2 * ours.seconds:  # So close a race needs more than one run.
            ours, runs[best] = in_turns(all_pairs, calls[best], rounds=15)
        if "SciPy" in runs:
            assert_allclose(ours.result, runs["SciPy"].result, rtol=1e-6, atol=1e-12)
        if "SciPy" in runs and "NumPy product" in runs:
            table = runs["NumPy product"].result
            assert_allclose(squareform(table, checks=False), ours.result, rtol=1e-6, atol=1e-4)
        millions = len(ours.result) / 1e6
        report(
            "pairs",
            {
                "metric": f"`{metric}`"
                + "".join(f", {key} = {value}" for key, value in params.items()),
                "data": name,
                "million pairs a second": f"{millions / ours.seconds:.3g}",
                "best peer": f"{millions / runs[best].seconds:.3g} ({best})",
                "speed-up": times(runs[best].seconds / ours.seconds),
            },
        )


def mixed_table(n):
    """Return a frame with 18 columns of numbers and 18 of text, and the same as numbers alone."""
    numbers = np.abs(dataset("satimage")[:n]).astype(float)
    frame = pd.DataFrame(numbers)
    for column in frame.columns[18:]:
        frame[column] = (frame[column] // 16).astype(str)
    return frame, numbers


def test_metrics_against_their_kin(report):
    """Metrics that no peer has are timed against ours that do the like work."""
    frame, rows = mixed_table(3000)
    with_gaps = np.where(np.random.default_rng(0).random(rows.shape) < 0.1, np.nan, rows)
    bits = fingerprints()[:3000]
    for name, metric, X, kin, kin_rows in [
        ("2,048 bits", "tanimoto", bits, "jaccard", bits),
        ("36 counts", "tanimoto", rows, "braycurtis", rows),
        ("36 counts", "aitchison", rows + 1, "cosine", rows),
        ("36 numbers", "gower", rows, "cityblock", rows),
        ("18 numbers, 18 categories", "gower", frame, "hamming", rows),
        ("36 numbers with gaps", "gower", with_gaps, "nan_euclidean", with_gaps),
    ]:
        fit = partial(StressMDS(metric=metric, random_state=0).fit_transform, X)
        kin_fit = partial(StressMDS(metric=kin, random_state=0).fit_transform, kin_rows)
        ours, theirs = in_turns(fit, kin_fit, rounds=3)
        assert stress(X, ours.result, metric=metric) < 0.5
        row = {"data": name, "metric": f"`{metric}`", "StressMDS": ours}
        report("kin", {**row, "its kin": f"`{kin}`", "StressMDS under that": theirs})
