"""Tables with missing pairs, weights, and lists of known pairs."""

from functools import cache

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform
from sklearn import manifold
from sklearn.neighbors import sort_graph_by_row_values

from fastmap import StressMDS
from fastmap.metrics import stress
from tests.mds.gaps import fields

from .tools import clustered, dataset, in_turns, label, timed


def fit(table, k=2, weights=None, **options):
    return StressMDS(k, metric="precomputed", random_state=0, **options).fit(table, weights=weights)


@cache
def distances(n):
    return pdist(dataset("satimage")[:n] if n <= 4000 else clustered(n, 32))


@pytest.mark.parametrize("missing", ["one pair", 0.3, 0.85, 0.95, 0.99, "weights"])
@pytest.mark.parametrize("n", [2000, 5000])
def test_gaps_against_the_whole_table(n, missing, report):
    D = distances(n)
    draws = np.random.default_rng(0).random(len(D))
    whole = squareform(D)
    weights = None
    if missing == "weights":
        table = whole
        weights = squareform(draws)
    else:
        is_missing = draws == draws.min() if missing == "one pair" else draws < missing
        table = squareform(np.where(is_missing, np.nan, D))
    with_gaps, without = in_turns(lambda: fit(table, weights=weights), lambda: fit(whole), rounds=3)

    def rescore(model):
        return stress(table, model.embedding_, metric="precomputed", weights=weights)

    row = {
        "objects": f"{n:,} of {label('satimage') if n <= 4000 else 'generated clusters'}",
        "missing": f"{missing:.0%}" if isinstance(missing, float) else missing,
        "time": with_gaps,
        "over the whole table's": without.faster_than(with_gaps),
        "stress": f"{rescore(with_gaps.result):.4f}",
        "the whole table's map, on the same pairs": f"{rescore(without.result):.4f}",
    }
    assert rescore(with_gaps.result) < 1.02 * rescore(without.result)
    report("gaps", row)


@pytest.mark.parametrize(
    "field", [fields.square, fields.ring, fields.spiral, fields.letter_s, fields.bent_solid]
)
@pytest.mark.parametrize("noise", [0, 0.01, 0.05])
def test_near_pairs(field, noise, report):
    rng = np.random.default_rng(0)
    X = field(2000, rng)
    k = X.shape[1]
    table = fields.near_pairs(X, 6 * k, noise, rng)
    ours = timed(lambda: fit(table, k), 1)
    error = fields.error(X, ours.result.embedding_)
    from_truth = fields.error(X, fit(table, k, init=X).embedding_)

    # Isomap is what scikit-learn offers for near pairs. It wants each object's own entry too.
    graph = (table + table.T).tocsr()
    graph.setdiag(0)
    graph = sort_graph_by_row_values(graph, warn_when_not_sorted=False)
    isomap = manifold.Isomap(n_neighbors=None, radius=np.inf, n_components=k, metric="precomputed")
    peer = timed(lambda: isomap.fit_transform(graph), 1, warm=False)
    row = {
        "field of 2,000": field.__name__.replace("_", " "),
        "noise": f"{noise:.0%}",
        "time": ours,
        "error": f"{error:.1e}",
        "error from the true places": f"{from_truth:.1e}",
        "Isomap": peer,
        "its error": f"{fields.error(X, peer.result):.1e}",
    }
    assert error < 2 * from_truth + 1e-7
    report("near_pairs", row)


def test_near_pairs_at_scale(report):
    rng = np.random.default_rng(0)
    fit(fields.near_pairs(fields.square(500, rng), 15, 0.01, rng))
    runs = []
    for n in 10_000, 100_000:
        X = fields.letter_c(n, rng)
        table = fields.near_pairs(X, 15, 0.01, rng)
        runs.append(timed(lambda table=table: fit(table), 1, warm=False))
        row = {
            "points, with 15 neighbours each": f"{n:,}",
            "time": runs[-1],
            "over that of 10,000": runs[0].faster_than(runs[-1]),
            "error": f"{fields.error(X, runs[-1].result.embedding_):.1e}",
        }
        assert runs[-1].result.stress_ < 0.01
        report("near_pairs_at_scale", row)
