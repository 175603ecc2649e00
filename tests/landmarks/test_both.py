"""What ExtendedNLM and KMeansRelativeMDS both promise."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fastmap import ExtendedNLM, KMeansRelativeMDS, StressMDS, metrics
from fastmap._runtime import small
from tests import naive
from tests.process import run_python

MODELS = {
    "interpolated": lambda size, **params: ExtendedNLM(n_landmarks=size, **params),
    "refined": lambda size, **params: ExtendedNLM(n_landmarks=size, refine=True, **params),
    "batches": lambda size, **params: KMeansRelativeMDS(n_basis=size, **params),
}


def with_false_zeros(metric, n, seed):
    """Return rows of which many unlike ones are at distance zero, and one true duplicate."""
    rng = np.random.default_rng(seed)
    if metric == "yule":
        X = rng.random((n, 16)) < 0.3
        X[::10] = False
    else:
        X = np.round(rng.normal(size=(n, 2)) @ rng.normal(size=(2, 4)))
        X[:, 1:][rng.random((n, 3)) < 0.3] = np.nan
    X[-1] = X[1]
    return X


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("metric", ["yule", "nan_euclidean"])
@settings(max_examples=5)
@given(seed=st.integers(0, 999))
def test_only_objects_with_the_same_distances_share_a_place(name, metric, seed):
    X = with_false_zeros(metric, 90, seed)
    model = MODELS[name](40, metric=metric, random_state=0).fit(X)
    Y = model.embedding_
    D = model._new_space(X).uncompiled().to(model._anchors["items"])
    n_distinct = len(np.unique(D.round(9), axis=0))
    assert len(np.unique(Y, axis=0)) == n_distinct
    assert_allclose(Y[-1], Y[1])
    assert_allclose(model.transform(X), Y, atol=1e-9)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("metric", ["yule", "nan_euclidean"])
def test_false_zeros_do_not_crush_the_map(name, metric):
    X = with_false_zeros(metric, 200, seed=0)
    Y = MODELS[name](100, metric=metric, random_state=0).fit_transform(X)
    full = StressMDS(metric=metric, random_state=0).fit(X)
    # Sammon's error is another aim than stress, and costs some of it.
    allowance = 1.1 if name == "batches" else 1.4
    assert metrics.stress(X, Y, metric=metric) < allowance * full.stress_


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("metric", ["tanimoto", "aitchison", "gower"])
def test_counts_compositions_and_frames(name, metric, rng):
    X = pd.DataFrame(rng.poisson(np.exp(naive.cloud(90) / 3 + 2)) + 1.0, columns=list("abcde"))
    if metric == "gower":
        X["kind"] = [f"kind {row // 30}" for row in range(90)]
        X.loc[::7, "a"] = np.nan
    model = MODELS[name](40, metric=metric, random_state=0).fit(X[:80])
    model = pickle.loads(pickle.dumps(model))
    full = StressMDS(metric=metric, random_state=0).fit(X[:80])
    assert_allclose(model.transform(X[:80]), model.embedding_, atol=1e-9)
    new_stress, full_stress = (
        metrics.stress(X, fitted.transform(X), metric=metric) for fitted in (model, full)
    )
    assert new_stress < 1.5 * full_stress


@pytest.mark.parametrize("name", MODELS)
def test_numpy_and_the_kernels_place_alike(name, monkeypatch):
    X = naive.cloud(120)
    params = {"basis" if name == "batches" else "landmarks": np.arange(30), "random_state": 0}
    in_numpy = MODELS[name](30, **params).fit_transform(X)
    monkeypatch.setattr(small, "MAX_OBJECTS", 32)  # The subset is still mapped in NumPy.
    compiled = MODELS[name](30, **params).fit_transform(X)
    assert metrics.stress(X, compiled) == pytest.approx(metrics.stress(X, in_numpy), rel=1e-3)


def test_a_small_map_never_loads_the_compiler():
    code = """
        import sys
        import numpy as np
        from scipy.spatial.distance import pdist, squareform
        from fastmap import ExtendedNLM, KMeansRelativeMDS
        from tests import naive

        X = np.random.default_rng(0).random((300, 5))
        for model in ExtendedNLM(), ExtendedNLM(n_landmarks=20, refine=True), KMeansRelativeMDS():
            model.fit(X).score(X + 0.1)
            assert "numba" not in sys.modules, model
        ExtendedNLM().fit(X[:30]).score_samples(X)
        inputs = {
            "cosine": X[:40],
            "jaccard": X[:40] > 0.5,
            "precomputed": squareform(pdist(X[:40])),
            "shortest_path": naive.grid(5, 6),
            "levenshtein": ["ab" * i + "c" * (i % 3) for i in range(20)],
        }
        for metric, X in inputs.items():
            for model in ExtendedNLM(n_landmarks=9), KMeansRelativeMDS(n_basis=9):
                model.set_params(metric=metric).fit(X).score(X)
                assert "numba" not in sys.modules, model
        print("numba" in sys.modules)
    """
    assert run_python(code) == "False"
