"""The real data sets, read from the folder that FASTMAP_DATA names."""

import gzip
import json
import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.datasets import load_digits, load_wine
from sklearn.preprocessing import minmax_scale, scale


def available():
    return Path(os.environ.get("FASTMAP_DATA") or "no such folder").is_dir()


def _path(name):
    if not available():
        pytest.skip(f"needs {name}: set FASTMAP_DATA to the folder of real data")
    return Path(os.environ["FASTMAP_DATA"]) / name


def labelled(name):
    frame = pd.read_csv(_path(f"{name}.csv.gz"))
    X = frame.iloc[:, :-1].select_dtypes("number")
    return np.ascontiguousarray(X, float), frame.iloc[:, -1].to_numpy()


@cache
def table(name):
    """Return a set's rows, prepared as the published results prepare them."""
    readers = {
        "wine": lambda: minmax_scale(load_wine().data),
        "digits": lambda: load_digits().data,
        "satimage": lambda: labelled("satimage_train")[0],
        "abalone": lambda: labelled("abalone")[0][:, -7:],
        "shuttle": lambda: scale(labelled("shuttle")[0]),
    }
    X = np.ascontiguousarray(readers[name]())
    X.flags.writeable = False
    return X


def matrix(name):
    return pd.read_csv(_path(f"{name}.csv")).select_dtypes("number").to_numpy(float)


def indian_pines():
    with np.load(_path("indian_pines.npz")) as saved:
        return saved["cube"].reshape(-1, 200), saved["labels"].ravel()


def words():
    with gzip.open(_path("words_american.txt.gz"), "rt", encoding="utf-8") as lines:
        return lines.read().split()


def texts(name):
    with gzip.open(_path(f"{name}.jsonl.gz"), "rt", encoding="utf-8") as lines:
        records = [json.loads(line) for line in lines]
    return [r["text"] for r in records], np.array([r["label"] for r in records])


def mnist():
    with np.load(_path("mnist_5k.npz")) as saved:
        return saved["images"], saved["labels"]


def fingerprints():
    with np.load(_path("nci_fingerprints.npz")) as saved:
        return np.unpackbits(saved["bits"], axis=1).astype(bool)


def sites(name):
    """Return one of vegan's tables, with its sites and species named."""
    return pd.read_csv(_path(f"ecology/{name}.csv"), index_col=0)


def edges(name):
    """Return a graph's edges, each once, as a sparse matrix of ones."""
    ends = pd.read_csv(_path(f"graphs/{name}.csv.gz")).to_numpy().T.astype(np.int32)
    return sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), 2 * [ends.max() + 1])
