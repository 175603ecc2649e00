import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from fastmap import KMeansRelativeMDS, StressMDS, metrics
from fastmap._landmarks.batches import make_batches, stack_batches
from fastmap._losses import LOSSES
from tests import data, naive


def stress_of(X, **params):
    return metrics.stress(X, KMeansRelativeMDS(random_state=0, **params).fit_transform(X))


@pytest.mark.parametrize("name", ["satimage", "abalone"])
def test_inter_cluster_batches_beat_one_by_one(name):
    X = data.table(name)
    assert stress_of(X) < stress_of(X, batching="single")


@pytest.mark.parametrize(("name", "limit"), [("satimage", 8.5e-3), ("abalone", 1.04e-4)])
def test_nauds_sstress(name, limit):
    X = data.table(name)
    assert (
        metrics.sstress(X, KMeansRelativeMDS(loss="sstress", random_state=0).fit_transform(X))
        <= limit
    )


@pytest.mark.parametrize("name", ["digits", "satimage", "abalone"])
def test_within_three_percent_of_full_mds(name):
    X = data.table(name)
    assert stress_of(X) <= 1.03 * StressMDS(random_state=0).fit(X).stress_


def test_the_basis_is_centres_for_euclidean_rows_and_medoids_otherwise():
    X = naive.cloud(90) + 50 * np.eye(3, 5)[np.arange(90) % 3]
    model = KMeansRelativeMDS(n_basis=3, random_state=0).fit(X)
    assert model.medoid_indices_ is None
    assert_array_equal(model.labels_, cdist(X, model.cluster_centers_).argmin(axis=1))
    assert_allclose(model.cluster_centers_, [X[model.labels_ == c].mean(axis=0) for c in range(3)])
    model = KMeansRelativeMDS(n_basis=12, metric="cityblock", random_state=0).fit(X)
    assert model.cluster_centers_ is None
    assert_array_equal(
        model.labels_, cdist(X, X[model.medoid_indices_], "cityblock").argmin(axis=1)
    )
    assert_array_equal(model.embedding_[model.medoid_indices_], model.basis_embedding_)


def test_batches_cover_every_object_across_or_within_clusters(rng):
    labels = np.repeat([0, 1, 2], [60, 30, 10])
    across, within = (
        make_batches(labels, 10, how, rng) for how in ("inter_cluster", "intra_cluster")
    )
    for batches in across, within:
        assert_array_equal(np.sort(np.concatenate(batches)), np.arange(100))
    assert {tuple(np.bincount(labels[batch])) for batch in across} == {(6, 3, 1)}
    assert {(len(batch), len(set(labels[batch]))) for batch in within} == {(10, 1)}


def test_stacks_hold_each_batch_once():
    batches = np.split(np.arange(23), [3, 6, 7, 10, 13, 22])
    stacks = stack_batches(batches, most_objects=7)
    assert sorted(stack.shape for stack in stacks) == [(1, 9), (2, 1), (2, 3), (2, 3)]
    unstacked = sorted(batch.tolist() for stack in stacks for batch in stack)
    assert unstacked == [batch.tolist() for batch in batches]


@pytest.mark.parametrize("loss", LOSSES)
def test_every_loss_comes_near_its_full_map(loss):
    X = naive.cloud(250)
    model = KMeansRelativeMDS(loss=loss, n_basis=80, random_state=0).fit(X)
    assert model.stress_ == pytest.approx(-model.score(X))
    assert model.stress_ < 1.2 * StressMDS(loss=loss, random_state=0).fit(X).stress_


@pytest.mark.parametrize(("basis", "n_runs"), [("k-means", 1), ("random", 10)])
def test_auto_runs_as_often_as_kmeans_does(basis, n_runs):
    X = naive.cloud(40)
    auto, counted = (
        KMeansRelativeMDS(n_basis=4, basis=basis, n_init=n_init, random_state=0).fit_transform(X)
        for n_init in ("auto", n_runs)
    )
    assert_array_equal(auto, counted)


def test_costly_distances_grow_linearly():
    metric = naive.Counted()
    model = KMeansRelativeMDS(metric=metric, n_basis=20, random_state=0).fit(naive.cloud(1000))
    assert metric.calls < 1000 * (20 + 10 + 32) + 20 * 20 * 10
    assert model.stress_is_estimate_
    metric.calls = 0
    model.transform(naive.cloud(7, seed=1))
    assert metric.calls == 7 * 20


def test_the_basis_can_be_random_or_given():
    X, rows = naive.cloud(300), [250, 3, 77, 120, 9]
    given = KMeansRelativeMDS(basis=rows, random_state=0).fit(X)
    assert (given.medoid_indices_.tolist(), given.cluster_centers_) == (rows, None)
    assert_array_equal(given.embedding_[rows], given.basis_embedding_)
    drawn = [KMeansRelativeMDS(n_basis=9, basis="random", random_state=s).fit(X) for s in (0, 1)]
    assert len(set(drawn[0].medoid_indices_)) == 9
    assert set(drawn[0].medoid_indices_) != set(drawn[1].medoid_indices_)
    for basis, message in ([1, 1], "more than once"), ([300], "row 300"), ("best", "k-means"):
        with pytest.raises(ValueError, match=message):
            KMeansRelativeMDS(basis=basis).fit(X)


def test_the_best_of_several_runs_is_kept_whole():
    X = naive.cloud(300)
    runs = [
        KMeansRelativeMDS(n_basis=5, basis="random", n_init=n, random_state=0).fit(X)
        for n in (1, 4, 12)
    ]
    assert runs[0].stress_ >= runs[1].stress_ >= runs[2].stress_ < runs[0].stress_
    assert runs[2].stress_ == pytest.approx(-runs[2].score(X))
    assert_array_equal(runs[2].transform(X), runs[2].embedding_)
