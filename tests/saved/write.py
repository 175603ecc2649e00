"""Write the current format's missing saved models: python -m tests.saved.write.

A released format's files stand for users' files, and are never written again.
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import fastmap as fm
from fastmap._base.saved import FORMAT
from fastmap._text.coder import SurrogateCoder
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
    many, large = naive.cloud(1110, 4), naive.cloud(10_060, 3).astype(np.float32)
    wide = np.sin(many @ naive.cloud(24, 4).T / 4).astype(np.float32)
    gaps = np.where(np.add.outer(range(33), range(33)) % 5 == 1, np.nan, D)
    is_near = np.argsort(np.argsort(D)) < 7
    near = np.where(is_near | is_near.T, D, np.nan)
    frame = pd.DataFrame(X, columns=list("abcd"))
    bits = naive.cloud(43, 70) > 0
    graph, links = naive.grid(5, 6), sparse.csr_array(np.eye(30)[:3] + np.eye(30)[6:9])
    inputs = {
        "many": (many[:300], many[297:303]),
        "large": (large[:10_050], large[10_047:]),
        "narrow": (many[:1100, :3], many[1097:, :3]),
        "wide": (wide[:1100], wide[1097:]),
        "gaps": (gaps[:30, :30], gaps[27:, :30]),
        "near": (near[:30, :30], near[27:, :30]),
        "frame": (frame[:30], frame[27:]),
        "bits": (bits[:40], bits[37:]),
        "counts": (np.abs(X[:30]), np.abs(X[27:])),
        "graph": (graph, links),
        "forest": (
            sparse.block_diag([naive.grid(15, 20), naive.grid(2, 2)], "csr"),
            sparse.csr_array(np.eye(304)[[5, 302]]),
        ),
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
        ("stress_mds_single", fm.StressMDS(), "many"),
        ("stress_mds_sampled", fm.StressMDS(solver="sampled"), "many"),
        ("stress_mds_large", fm.StressMDS(), "large"),
        ("stress_mds_sstress", fm.StressMDS(loss="sstress"), "many"),
        ("stress_mds_missing", fm.StressMDS(metric="precomputed"), "gaps"),
        ("stress_mds_frame", fm.StressMDS(), "frame"),
        ("stress_mds_jaccard", fm.StressMDS(metric="jaccard"), "bits"),
        ("sammon_nlm_single", fm.SammonNLM(metric="cosine"), "many"),
        ("fastmap_cosine", fm.FastMap(metric="cosine"), "rows"),
        ("extended_nlm_refined", fm.ExtendedNLM(n_landmarks=70, refine=True), "many"),
        ("extended_nlm_counts", fm.ExtendedNLM(n_landmarks=9, metric="braycurtis"), "counts"),
        (
            "kmeans_relative_mds_correlation",
            fm.KMeansRelativeMDS(metric="correlation", n_basis=8),
            "rows",
        ),
        ("index_narrow", fm.SimilarityIndex(), "narrow"),
        ("index_wide", fm.SimilarityIndex(), "wide"),
        ("index_wide_manhattan", fm.SimilarityIndex(metric="manhattan"), "wide"),
        ("index_cosine", fm.SimilarityIndex(metric="cosine"), "wide"),
        ("index_seuclidean", fm.SimilarityIndex(metric="seuclidean"), "rows"),
        ("index_jaccard", fm.SimilarityIndex(metric="jaccard"), "bits"),
        ("index_dtw", fm.SimilarityIndex(metric="dtw", metric_params={"window": 2}), "rows"),
        ("classical_mds", fm.ClassicalMDS(), "rows"),
        ("classical_mds_words", fm.ClassicalMDS(metric="levenshtein", n_landmarks=12), "words"),
        ("classical_mds_graph", fm.ClassicalMDS(metric="shortest_path"), "graph"),
        ("fastmap_refined", fm.FastMap(3, metric="manhattan", refine=True), "wide"),
        (
            "stress_mds_graph",
            fm.StressMDS(metric="shortest_path", loss="kamada_kawai", solver="sampled"),
            "forest",
        ),
        ("index_graph", fm.SimilarityIndex(metric="shortest_path"), "graph"),
        ("kmeans_relative_mds_given", fm.KMeansRelativeMDS(basis=[0, 5, 9, 20], n_init=2), "rows"),
        ("compat_mds", fm.compat.MDS(metric=False), "rows"),
        ("stress_mds_gower", fm.StressMDS(metric="gower"), "frame"),
        ("stress_mds_known_pairs", fm.StressMDS(metric="precomputed"), "near"),
        ("sammon_nlm_tanimoto", fm.SammonNLM(metric="tanimoto"), "counts"),
        (
            "index_aitchison",
            fm.SimilarityIndex(metric="aitchison", metric_params={"pseudocount": 0.5}),
            "counts",
        ),
    ]:
        seed = {"random_state": 0} if "random_state" in model.get_params() else {}
        yield name, model.set_params(**seed), *inputs[kind]


def attributes(model):
    return {
        name: value for name, value in vars(model).items() if name[0] != "_" and name != "embedding"
    }


if __name__ == "__main__":
    folder = Path(__file__).parent / f"format_{FORMAT}"
    folder.mkdir(exist_ok=True)
    for name, model, X, new in models():
        if (folder / f"{name}.pickle").exists():
            continue
        model.fit(X)
        # Pickled apart, so that a migration cannot change what is expected of it.
        expected = {
            "X": dense(new),
            "transform": dense(model.transform(new)),
            **attributes(model),
        }
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model, protocol=4))
        (folder / f"{name}.expected").write_bytes(pickle.dumps(expected, protocol=4))
