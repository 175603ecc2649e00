from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.neighbors import NearestNeighbors

from fastmap import RIVA, SimilarityIndex
from fastmap._runtime.threads import using_threads
from fastmap._spaces.base import count_items
from fastmap._spaces.factory import fit_space, make_spec, open_space
from fastmap._spaces.registry import row_metric_names
from tests import naive

from .tools import (
    SKIPPED,
    dataset,
    documents,
    duration,
    embeddings,
    fingerprints,
    in_turns,
    installed,
    label,
    mnist,
    timed,
    times,
    words,
)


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
    known, rng = words()[::4], np.random.default_rng(0)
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


def nearest(D, k):
    return np.sort(np.take_along_axis(D, np.argpartition(D, k - 1, axis=1)[:, :k], 1), axis=1)


def dense_fingerprints():
    """Return bits of which a third are set, as in path fingerprints."""
    rng = np.random.default_rng(0)
    return rng.random((4991, 2048)) < rng.uniform(0.2, 0.5, (4991, 1))


def fingerprint_case(make=fingerprints):
    X, queries = held_out(make(), 491)
    rows = X.astype(np.float32)
    sizes = rows.sum(axis=1)

    def scan():
        both = queries.astype(np.float32) @ rows.T
        return nearest(
            1 - both / (queries.sum(axis=1, dtype=np.float32)[:, None] + sizes - both), 10
        )

    return X, queries, {"metric": "jaccard"}, 10, "NumPy product", scan


def document_case():
    X = documents(10_500)
    peer = NearestNeighbors(metric="cosine", n_jobs=-1).fit(X[500:])
    queries = X[:500]
    return (
        X[500:],
        queries,
        {"metric": "cosine"},
        10,
        "scikit-learn",
        lambda: peer.kneighbors(queries, 10)[0],
    )


def word_case():
    from rapidfuzz import distance, process

    known, rng = words(), np.random.default_rng(0)
    queries = [word[:2] + "e" + word[3:] for word in map(str, rng.choice(known, 200))]

    def scan():
        return nearest(
            process.cdist(queries, known, scorer=distance.Levenshtein.distance, workers=-1), 10
        )

    return known, queries, {"metric": "levenshtein"}, 10, "RapidFuzz", scan


def flat_case(X):
    faiss = pytest.importorskip("faiss")
    X, queries = held_out(X.astype(np.float32), 500)
    peer = faiss.IndexFlatL2(X.shape[1])
    peer.add(X)
    return X, queries, {}, 10, "FAISS flat", lambda: np.sqrt(peer.search(queries, 10)[0])


def walk_case():
    from dtaidistance import dtw

    walks = np.random.default_rng(0).normal(size=(2050, 128)).cumsum(axis=1)

    def scan():
        D = dtw.distance_matrix_fast(walks, window=13, block=((0, 50), (50, 2050)), compact=True)
        return nearest(np.reshape(D, (50, -1)), 1)

    return (
        walks[50:],
        walks[:50],
        {"metric": "dtw", "metric_params": {"window": 13}},
        1,
        "dtaidistance",
        scan,
    )


ALIASES = "l1", "l2", "manhattan", "infinity", "matching", "sokalmichener"
SCANS = {
    "NCI fingerprints, `jaccard`, 491 queries": fingerprint_case,
    "fingerprints with many bits set, 491 queries": lambda: fingerprint_case(dense_fingerprints),
    "10,000 TF-IDF documents, `cosine`, 500 queries": document_case,
    "104,334 words, `levenshtein`, 200 queries": word_case,
    "50,000 x 384 embeddings, 500 queries": lambda: flat_case(embeddings(50_500, 384)),
    "MNIST, 500 queries": lambda: flat_case(mnist()),
    "20,000 x 384 noise, 500 queries": lambda: flat_case(
        np.random.default_rng(0).random((20_500, 384))
    ),
    "2,000 random walks, `dtw`, 50 queries for one": walk_case,
}


@pytest.mark.parametrize("name", SCANS)
def test_against_a_plain_scan(name, headline, report):
    X, queries, params, k, peer_name, scan = SCANS[name]()
    index, few = SimilarityIndex(**params, random_state=0), count_items(X) // 100
    build = timed(lambda: index.fit(X), 1)
    ours, peer = headline(lambda: index.kneighbors(queries, k)[0]), timed(scan, 3)
    assert_allclose(ours.result, peer.result, rtol=1e-3, atol=1e-6)
    grown = timed(lambda: index.partial_fit(X[:few]), 1, warm=False)
    report(
        "scans",
        {
            "data": name,
            "build": build,
            "adding 1%": grown,
            "search": ours,
            "plain scan": f"{peer} ({peer_name})",
            "speed-up": ours.faster_than(peer),
        },
    )


def one_a_call(search, queries):
    return lambda: [search(query) for query in queries]


def report_one_a_call(report, job, n_queries, ours, peers):
    row = {"job": job, "a call": f"{1e6 * ours.seconds / n_queries:,.0f} µs"}
    for name, peer in peers.items():
        speed_up = SKIPPED if peer is None else ours.faster_than(peer)
        report("one a call", {**row, "peer": name, "speed-up": speed_up})


def fpsim2_calls(X, queries):
    """Return calls of FPSim2's compiled core, since its engine reads only molecules from a file."""
    from FPSim2.FPSim2lib import GenericSearch

    def records(bits):
        words = np.packbits(bits, axis=1).view(np.uint64)
        rows = np.arange(len(bits), dtype=np.uint64)
        return np.column_stack([rows, words, bits.sum(axis=1, dtype=np.uint64)])

    database = records(X)
    threshold, k, tanimoto = 0.0, 10, 0
    return one_a_call(
        lambda query: (
            1 - GenericSearch(query, database, threshold, k, tanimoto, 0, len(X))["coeff"]
        ),
        records(queries),
    )


@pytest.mark.parametrize("make", [fingerprints, dense_fingerprints])
def test_one_fingerprint_a_call(make, report):
    X, queries = held_out(make(), 200)
    index = SimilarityIndex(metric="jaccard").fit(X)
    packed, packed_queries = (np.packbits(bits, axis=1).view(np.uint64) for bits in (X, queries))
    sizes = X.sum(axis=1)

    def scan(query):
        shared = np.bitwise_count(packed & query).sum(axis=1)
        distances = 1 - shared / (sizes + np.bitwise_count(query).sum() - shared)
        return np.sort(distances[np.argpartition(distances, 9)[:10]])

    calls = [
        one_a_call(lambda query: index.kneighbors(query, 10)[0][0], queries[:, None]),
        one_a_call(scan, packed_queries),
    ]
    if installed("FPSim2"):
        calls.append(fpsim2_calls(X, queries))
    ours, plain, *best = in_turns(*calls)
    for peer in plain, *best:
        assert_allclose(ours.result, peer.result, atol=1e-6)
    peers = {"NumPy on packed words": plain, "FPSim2's core": best[0] if best else None}
    job = f"ten nearest of {len(X):,} fingerprints, {X.mean():.0%} of the bits set"
    report_one_a_call(report, job, len(queries), ours, peers)


def test_one_word_a_call(report):
    from rapidfuzz import distance, process

    known, rng = words(), np.random.default_rng(0)
    queries = [word[:2] + "e" + word[3:] for word in map(str, rng.choice(known, 50))]
    index = SimilarityIndex(metric="levenshtein").fit(known)
    scorer = distance.Levenshtein.distance
    nearest_calls = [
        one_a_call(lambda query: index.kneighbors([query], 1)[0].item(), queries),
        one_a_call(lambda query: process.extractOne(query, known, scorer=scorer)[1], queries),
    ]
    radius_calls = [
        one_a_call(lambda query: len(index.radius_neighbors([query], 2, False)[0]), queries),
        one_a_call(
            lambda query: len(
                process.extract(query, known, scorer=scorer, score_cutoff=2, limit=None)
            ),
            queries,
        ),
    ]
    if installed("symspellpy"):  # It cannot look beyond the radius that it was built for.
        from symspellpy import SymSpell, Verbosity
        from symspellpy.editdistance import DistanceAlgorithm, EditDistance

        speller = SymSpell(2, distance_comparer=EditDistance(DistanceAlgorithm.LEVENSHTEIN))
        for word in known:
            speller.create_dictionary_entry(word, 1)
        nearest_calls.append(
            one_a_call(lambda query: speller.lookup(query, Verbosity.TOP)[0].distance, queries)
        )
        radius_calls.append(
            one_a_call(lambda query: len(speller.lookup(query, Verbosity.ALL)), queries)
        )
    for job, calls in ("the nearest", nearest_calls), ("all within 2", radius_calls):
        ours, plain, *best = in_turns(*calls, rounds=3)
        for peer in plain, *best:
            assert peer.result == ours.result
        peers = {"RapidFuzz": plain, "symspellpy": best[0] if best else None}
        report_one_a_call(report, f"{job} of {len(known):,} words", len(queries), ours, peers)


def test_duplicates_cost_linear_time(report):
    row = {}
    for n in 4000, 40_000:
        index = SimilarityIndex().fit(np.random.default_rng(0).integers(3, size=(n, 3)) * 1.0)
        row[f"{n:,} rows, 27 distinct"] = found = timed(index.kneighbors, 3)
        assert not found.result[0].any()
    report("duplicates", row)


def test_every_metric_where_no_bound_helps(report):
    """The scan is our own table, which is at least as fast as any library's, and a selection."""
    rng, worst = np.random.default_rng(0), {}
    noise = rng.random((4200, 64))
    for metric in sorted({*row_metric_names(), "levenshtein", "dtw"} - {"surrogate", *ALIASES}):
        params = {"minkowski": {"p": 3}, "dtw": {"window": 4}}.get(metric, {})
        X = noise < 0.5 if metric in (*naive.BOOLEAN, "hamming") else noise
        X = {
            "haversine": noise[:, :2],
            "dtw": noise[:1000],
            "levenshtein": list(map("".join, rng.choice(list("acgt"), (4200, 24)))),
        }.get(metric, X)
        index = SimilarityIndex(metric=metric, metric_params=params, random_state=0).fit(X[200:])
        spec = make_spec(metric, params)
        objects = fit_space(X[200:], spec)
        items = objects.items(slice(None))
        radius = np.median(index.kneighbors(X[:200], 10)[0][:, -1])

        def scan(select, X=X, spec=spec, items=items):
            with using_threads(-1):
                return select(open_space(X[:200], spec).to(items))

        def all_pairs(objects=objects, radius=radius):
            with using_threads(-1):
                return np.flatnonzero(objects.condensed() <= radius)

        for kind, ours, plain in [
            (
                "ten nearest",
                partial(index.kneighbors, X[:200], 10),
                partial(scan, partial(nearest, k=10)),
            ),
            (
                "radius",
                partial(index.radius_neighbors, X[:200], radius),
                partial(scan, lambda D, r=radius: np.nonzero(r >= D)),
            ),
            ("pairs", partial(index.query_pairs, radius), all_pairs),
        ]:
            rounds = 1 if kind == "pairs" else 3
            worst.setdefault(kind, {})[metric] = (
                timed(ours, rounds).seconds / timed(plain, rounds).seconds
            )
    for kind, ratios in worst.items():
        print(kind, {metric: round(ratio, 2) for metric, ratio in ratios.items()})
        slowest = max(ratios, key=ratios.get)
        assert len(ratios) > 20
        row = {"query": kind, "median": times(np.median(list(ratios.values())))}
        report("rule", {**row, "slowest": f"{times(ratios[slowest])} (`{slowest}`)"})
