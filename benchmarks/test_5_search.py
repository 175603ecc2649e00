import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.neighbors import NearestNeighbors

from fastmap import RIVA, SimilarityIndex
from tests import naive

from .tools import SKIPPED, dataset, duration, installed, label, timed, times, words


def held_out(X, n_queries):
    order = np.random.default_rng(0).permutation(len(X))
    return X[order[n_queries:]], X[order[:n_queries]]


@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
@pytest.mark.parametrize("name", ["Indian Pines", "noise"])
def test_nearest_neighbours(name, metric, headline, report):
    noise = np.random.default_rng(0).random((21_000, 64))
    X, queries = held_out(noise if name == "noise" else dataset(name), 1000)
    build = timed(lambda: SimilarityIndex(metric=metric, random_state=0).fit(X), 3)
    ours = headline(lambda: build.result.kneighbors(queries, 10)[0], 15)
    peers = {}
    for algorithm in "brute", "kd_tree", "ball_tree":
        built = timed(
            lambda a=algorithm: NearestNeighbors(algorithm=a, metric=metric, n_jobs=-1).fit(X), 1
        )
        peers[algorithm] = (timed(lambda b=built: b.result.kneighbors(queries, 10)[0], 3), built)
    best = min(peers, key=lambda algorithm: peers[algorithm][0].seconds)
    peer, built = peers[best]
    assert_allclose(ours.result, peer.result, rtol=1e-9)
    flat = SKIPPED
    if installed("faiss"):
        import faiss

        index = faiss.IndexFlat(
            X.shape[1], faiss.METRIC_L2 if metric == "euclidean" else faiss.METRIC_L1
        )
        index.add(X.astype(np.float32))
        flat = timed(lambda: index.search(queries.astype(np.float32), 10), 3)
    checked = build.result.kneighbors(queries, 10, return_cost=True)[2].mean() / len(X)
    report(
        "neighbours",
        {
            "data": f"{'uniform noise' if name == 'noise' else label(name)}, {metric}",
            "build": build,
            "search": ours,
            "rows checked": f"{checked:.1%}",
            "scikit-learn's best": f"{peer} ({best}, built in {built})",
            "speed-up": ours.faster_than(peer),
            "FAISS flat": flat,
        },
    )


def test_words(headline, report):
    known, rng = words(), np.random.default_rng(0)
    queries = [word[:2] + "e" + word[3:] for word in map(str, rng.choice(known, 100))]
    index = SimilarityIndex(metric=naive.edit_distance, true_metric=True, random_state=0)
    build = timed(lambda: index.fit(known), 1, warm=False)
    ours = headline(lambda: index.radius_neighbors(queries, 1, False, return_cost=True), 3)
    scan = timed(lambda: naive.table_of(naive.edit_distance, queries[:5], known), 1, warm=False)
    found, cost = ours.result
    assert [sorted(rows) for rows in found[:5]] == [
        list(np.flatnonzero(d <= 1)) for d in scan.result
    ]
    each, scanning = ours.seconds / len(queries), scan.seconds / 5
    report(
        "words",
        {
            "data": label("words"),
            "build": build,
            "a query": duration(each),
            "a scan": duration(scanning),
            "speed-up": times(scanning / each),
            "share of a scan's calls": f"{cost.mean() / len(known):.2%}",
        },
    )


@pytest.mark.parametrize("name", ["digits", "Indian Pines", "2,000 dimensions"])
def test_riva_path(name, headline, report):
    wide = name.startswith("2,000")
    X = np.random.default_rng(0).random((1000, 2000)) if wide else dataset(name)
    ours = headline(lambda: RIVA(8).fit(X), 3)
    row = {
        "data": f"uniform noise, {name}" if wide else label(name),
        "fit": ours,
        "path": f"{ours.result.path_cost_:,.0f}",
    }
    D = np.pad(naive.distance_matrix(X.T, "cityblock"), (0, 1))
    assert ours.result.path_cost_ == pytest.approx(naive.path_cost(D, ours.result.order_))
    row["LKH's path"] = "not run" if wide else SKIPPED
    if installed("elkai") and not wide:
        import elkai

        tour = elkai.DistanceMatrix(np.rint(D / D.max() * 1e6).astype(int).tolist()).solve_tsp()
        row["LKH's path"] = f"{naive.path_cost(D, tour):,.0f}"
    report("path", row)


def share_read(X, queries, groups):
    """Return the share of rows whose bound is within a query's nearest distance."""
    a, b = (
        np.column_stack([rows[:, g].mean(axis=1) * len(g) ** 0.5 for g in groups])
        for rows in (queries, X)
    )
    return (cdist(a, b) <= cdist(queries, X).min(axis=1, keepdims=True)).mean()


def test_share_of_records_read(publish, report):
    images, ks = dataset("digits").reshape(-1, 8, 8), [3, 4, 5, 6, 8]
    figure, axes = plt.subplots(1, 4, figsize=(11, 3.2), layout="constrained", sharey=True)
    for ax, side in zip(axes, (3, 4, 6, 8), strict=True):
        # A coarser grid of cells, each with its share of the pixels that it overlaps.
        pool = np.eye(side).repeat(8, axis=1) @ np.eye(8).repeat(side, axis=0) / side
        X, queries = held_out((pool @ images @ pool.T).reshape(len(images), -1), 200)
        shares = {
            "equal segments": [
                share_read(X, queries, np.array_split(range(side**2), k)) for k in ks
            ],
            "RIVA": [share_read(X, queries, RIVA(k).fit(X).groups_) for k in ks],
            "refine=True": [
                share_read(X, queries, RIVA(k, refine=True).fit(X).groups_) for k in ks
            ],
        }
        for name, values in shares.items():
            assert min(values) >= 1 / len(X)
            ax.plot(ks, 100 * np.array(values), "o-", label=name)
        ax.set(title=f"{side**2} dimensions", xlabel="groups", xticks=ks)
        report(
            "read", {"dimensions": side**2, **{name: f"{v[-1]:.1%}" for name, v in shares.items()}}
        )
    axes[0].set(ylabel="records read, %")
    axes[0].legend()
    publish(figure, "records_read")
