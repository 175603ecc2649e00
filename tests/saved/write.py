"""Write the current format's saved models: python -m tests.saved.write.

A released format's files stand for users' files, and are never written again.
"""

import pickle
from pathlib import Path

import numpy as np
from scipy import sparse

import fastmap as fm
from fastmap._estimators.base import FORMAT
from fastmap.text import SurrogateCoder
from tests import naive
from tests.contract.cases import dense


def models():
    """Yield a name, a model, its training objects, and objects to transform."""
    X = naive.cloud(33, 4)
    D = naive.distance_matrix(X, "cityblock")
    words = [
        a + b + c for a in ("", "un", "re") for b in ("do", "tie", "map") for c in ("", "s", "é")
    ]
    texts = ["red wine list", "red wine glass", "old wine", "old red map", "a map", "a list"] * 2
    inputs = {
        "rows": (X[:30], X[27:]),
        "sparse": (sparse.csr_array(X[:30]), X[27:]),
        "table": (D[:30, :30], D[27:, :30]),
        "words": (words[:24], words[21:]),
        "texts": (texts, [*texts[:3], "red map", ""]),
        "codes": (X[:30] > 0, X[27:] > 0),
    }
    for name, model, kind in [
        ("fastmap", fm.FastMap(), "rows"),
        ("fastmap_sparse", fm.FastMap(metric="cosine"), "sparse"),
        ("fastmap_dtw", fm.FastMap(metric="dtw", metric_params={"window": 2}), "rows"),
        ("fastmap_mahalanobis", fm.FastMap(metric="mahalanobis"), "rows"),
        ("stress_mds", fm.StressMDS(), "rows"),
        ("stress_mds_nonmetric", fm.StressMDS(metric="precomputed", metric_mds=False), "table"),
        ("sammon_nlm", fm.SammonNLM(), "rows"),
        ("sammon_nlm_codes", fm.SammonNLM(metric="surrogate"), "codes"),
        ("extended_nlm", fm.ExtendedNLM(n_landmarks=9), "rows"),
        ("kmeans_relative_mds", fm.KMeansRelativeMDS(n_basis=8), "rows"),
        (
            "kmeans_relative_mds_words",
            fm.KMeansRelativeMDS(metric="levenshtein", n_basis=8),
            "words",
        ),
        ("riva", fm.RIVA(refine=True), "rows"),
        ("index", fm.SimilarityIndex(embedding=fm.FastMap(random_state=0)), "rows"),
        ("index_groups", fm.SimilarityIndex(metric="l1", embedding=fm.RIVA()), "sparse"),
        ("index_words", fm.SimilarityIndex(metric="levenshtein"), "words"),
        ("coder", SurrogateCoder(n_bits=64), "texts"),
    ]:
        seed = {"random_state": 0} if "random_state" in model.get_params() else {}
        yield name, model.set_params(**seed), *inputs[kind]


def attributes(model):
    return {
        name: value for name, value in vars(model).items() if name[0] != "_" and name != "embedding"
    }


if __name__ == "__main__":
    folder = Path(__file__).parent / f"format_{FORMAT}"
    folder.mkdir()
    for name, model, X, new in models():
        model.fit(X)
        # Pickled apart, so that a migration cannot change what is expected of it.
        expected = {
            "X": np.asarray(new),
            "transform": dense(model.transform(new)),
            **attributes(model),
        }
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model, protocol=4))
        (folder / f"{name}.expected").write_bytes(pickle.dumps(expected, protocol=4))
