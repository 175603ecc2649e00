"""Memory maps, and Dask arrays on two worker processes."""

import pickle
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

from fastmap import (
    RIVA,
    ClassicalMDS,
    ExtendedNLM,
    FastMap,
    KMeansRelativeMDS,
    SammonNLM,
    StressMDS,
    metrics,
)
from fastmap._spaces.blocked import Blocks
from fastmap._text.coder import SurrogateCoder
from tests import naive
from tests.contract.cases import ALL, Case, dense, over

X = naive.cloud(900, 6)
CHUNKS = (0, 250, 1, 0, 649), (2, 4)  # Empty, uneven and column-split.
FITTERS = [
    Case(FastMap),
    Case(FastMap, {"pivots": "farthest"}),
    Case(FastMap, {"n_components": 8}),
    Case(FastMap, {"pivots": "farthest", "metric": "manhattan"}),
    Case(FastMap, {"metric": "mahalanobis"}),
    Case(RIVA, {"n_components": 3, "refine": True}),
    Case(ExtendedNLM, {"n_landmarks": 20}),
    Case(ExtendedNLM, {"landmarks": [800, 3, 250, 77]}),
    Case(KMeansRelativeMDS, {"n_basis": 20}),
    Case(KMeansRelativeMDS, {"basis": [800, 3, 250, 77]}),
    Case(FastMap, {"metric": "manhattan", "refine": True}),
    Case(StressMDS),
    Case(SammonNLM),
    Case(ClassicalMDS),
]


@pytest.fixture(scope="module")
def _cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(**options, dashboard_address=None) as cluster, Client(cluster):
        yield


on_cluster = pytest.mark.usefixtures("_cluster")


def unreadable(block):
    raise AssertionError("A block was computed.")


@on_cluster
@over(ALL)
def test_transform_is_lazy_and_equals_the_in_memory_one(make):
    model, lazy = make().fit(make.data(6)), da.from_array(X, CHUNKS)
    out = model.transform(lazy)
    assert isinstance(model.transform(lazy.map_blocks(unreadable, meta=X[:0])), da.Array)
    expected = dense(model.transform(X))
    model.fit(X[::-1][:50])  # Too late to reach the lazy result.
    assert (out.shape, out.dtype) == (expected.shape, expected.dtype)
    assert_array_equal(dense(out.compute()), expected)
    with pytest.raises(ValueError, match="3 features"):
        model.transform(lazy[:, :3])


@on_cluster
@over(FITTERS)
def test_fit_equals_the_in_memory_one(make):
    model = make()
    out = model.fit_transform(da.from_array(X, CHUNKS))
    assert isinstance(out, da.Array)
    assert_allclose(out.compute(), make().fit_transform(X), atol=1e-8)
    saved = pickle.dumps(model)
    assert b"dask" not in saved
    assert_allclose(pickle.loads(saved).transform(X), out.compute(), atol=1e-12)


@on_cluster
def test_remote_rows_are_found_across_blocks():
    rows = naive.with_outliers(3000, 60, 50)
    lazy, eager = (FastMap(3, random_state=0).fit(x) for x in (da.from_array(rows, 400), rows))
    assert_array_equal(lazy.pivot_indices_, eager.pivot_indices_)


@on_cluster
def test_only_samples_reach_the_client(monkeypatch):
    big, sizes, gather = naive.cloud(40_000, 6), [], Blocks.gather
    monkeypatch.setattr(
        Blocks, "gather", lambda self, rows: sizes.append(len(rows)) or gather(self, rows)
    )
    lazy = da.from_array(big[np.argsort(big[:, 0])], 5000)  # Blocks unlike each other.
    for make in FITTERS[0], FITTERS[6], FITTERS[8]:
        model = make().fit(lazy)
        found = metrics.stress(lazy, model.embedding_, max_pairs=1000, random_state=0)
        assert found == pytest.approx(
            metrics.stress(big, make().fit_transform(big), max_pairs=10**5), rel=0.3
        )
    assert max(sizes) <= 10_000
    assert model.stress_is_estimate_
    assert model.stress_ == pytest.approx(found, rel=0.2)
    assert_array_equal(np.unique(model.labels_.compute()), np.arange(20))


@on_cluster
@over([FITTERS[0], *FITTERS[5:7], FITTERS[8]])
def test_a_bad_value_in_one_block_gives_the_usual_error(make):
    bad = X.copy()
    bad[700, 4] = np.nan
    with pytest.raises(ValueError, match="NaN in row 700, column 4"):
        make().fit(da.from_array(bad, CHUNKS))
    with pytest.raises(ValueError, match="NaN in row 700, column 4"):
        make().fit(X).transform(da.from_array(bad, CHUNKS)).compute()


@on_cluster
def test_chunks_of_unknown_size_and_other_objects():
    lazy = da.from_array(X, (300, 6))
    expected = FastMap(random_state=0).fit(X[X[:, 0] > 0])
    assert_array_equal(expected.transform(lazy[lazy[:, 0] > 0]).compute(), expected.embedding_)
    assert_array_equal(
        FastMap(random_state=0).fit_transform(lazy[lazy[:, 0] > 0]).compute(), expected.embedding_
    )
    texts = np.array(["red wine", "red cat", "old wine", "old cat", "wine"], object)
    # So few objects are mapped in NumPy, and blocks by a kernel, which may round a zero.
    for model in FastMap(metric="levenshtein", random_state=0), SurrogateCoder():
        assert_allclose(
            model.fit(texts).transform(da.from_array(texts, 2)).compute(),
            model.transform(texts),
            atol=1e-12,
        )


def test_what_would_collect_the_array_is_refused():
    lazy = da.from_array(X, CHUNKS).map_blocks(unreadable, meta=X[:0])
    with pytest.raises(ValueError, match="weights need all objects"):
        StressMDS().fit(lazy, weights=np.ones((900, 900)))
    with pytest.raises(ValueError, match="solver='exact' needs all 20,000 rows"):
        SammonNLM(solver="exact").fit(da.from_array(naive.cloud(20_000), 5000))
    with pytest.raises(ValueError, match="max_pairs"):
        metrics.stress(lazy, X[:, :2])
    with pytest.raises(TypeError, match="max_pairs"):
        FastMap().fit(X).score(lazy)


@pytest.fixture(scope="module", params=[(np.float32, "C"), (np.int16, "F")], ids=["C", "F"])
def mapped(request, tmp_path_factory):
    file = tmp_path_factory.mktemp("mapped") / "X.npy"
    values = np.random.default_rng(0).integers(99, size=(100_000, 128), dtype=np.int8)
    np.save(file, values.astype(*request.param))
    return np.load(file, mmap_mode="r")


@over(
    [*FITTERS[:2], FITTERS[3], FITTERS[5], FITTERS[6], FITTERS[8], Case(StressMDS), Case(SammonNLM)]
)
def test_memory_maps_are_streamed(make, mapped):
    model = make(n_jobs=2).fit(mapped[:300])
    model.transform(mapped[:1000])  # Compiling takes memory too.
    tracemalloc.start()
    if make.kind in (FastMap, RIVA, ExtendedNLM):
        model.fit(mapped)
    model.transform(mapped)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.8 * mapped.nbytes


@over([Case(StressMDS), Case(SammonNLM, {}, metrics.sammon_stress), Case(ClassicalMDS)])
def test_a_large_array_is_fitted_as_well_as_in_memory_outliers_included(make):
    rows = naive.with_outliers(60_000, 5, 300)
    model = make().fit(da.from_array(rows, 7000))
    found, expected = (
        make.measure(rows, Y, max_pairs=10**6, random_state=0)
        for Y in (model.embedding_.compute(), make().fit_transform(rows))
    )
    assert found < 1.02 * expected
    if make.kind is not ClassicalMDS:
        assert model.stress_is_estimate_
        assert model.stress_ == pytest.approx(found, rel=0.1)


CALLS = []


def counted_manhattan(a, b):
    CALLS.append(1)
    return np.abs(a - b).sum()


@pytest.mark.parametrize("refine", [False, True])
def test_a_custom_metric_keeps_its_bound_on_distances(refine):
    rows = naive.cloud(400, 12)
    model = FastMap(8, metric=counted_manhattan, pivots="farthest", refine=refine, random_state=0)
    expected = model.fit_transform(rows)
    CALLS.clear()
    with dask.config.set(scheduler="sync"):
        model.fit(da.from_array(rows, 90))
        assert 0 < len(CALLS) <= 11 * 8 * len(rows)
        assert_allclose(model.embedding_.compute(), expected, atol=1e-8)
