"""Tanimoto's distance, RDKit's vectors, and bits packed in bytes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_digits

from fastmap import FastMap, SimilarityIndex
from fastmap._spaces.rows.bits import BitSpace
from tests import naive
from tests.spaces.test_spaces import check, space_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SMILES = ["CCO", "CCCO", "c1ccccc1", "c1ccccc1O", "CC(=O)Oc1ccccc1C(=O)O", "CCCCCCCC", "CCN(CC)CC"]


def tanimoto(A, B):
    shared = np.minimum(A[:, None], B).sum(axis=2)
    union = np.maximum(A[:, None], B).sum(axis=2)
    return np.divide(union - shared, union, out=np.zeros(union.shape), where=union > 0)


@pytest.fixture
def counts(rng):
    X = rng.poisson(3 / np.arange(1, 71), (40, 70))
    X[[2, 3]] = 0
    X[5] = X[6]
    return X


def test_a_known_value():
    assert_allclose(space_of([[4, 1, 0], [1, 1, 0]], "tanimoto").uncompiled().condensed(), 0.6)


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
def test_counts_bits_and_one_against_the_other(wrap, counts):
    bits = np.minimum(counts, 1)
    check(space_of(wrap(counts), "tanimoto"), tanimoto(counts, counts))
    packed = space_of(wrap(bits), "tanimoto")
    assert isinstance(packed, BitSpace)
    assert_array_equal(packed.to(wrap(bits)), naive.scipy_table(bits, bits, "jaccard"))
    for space in packed, packed.uncompiled():
        assert_allclose(space.to(wrap(counts)), tanimoto(bits, counts))
    assert_allclose(space_of(wrap(counts), "tanimoto").to(wrap(bits > 0)), tanimoto(counts, bits))


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_units_do_not_matter(factor, counts):
    check(space_of(counts * factor, "tanimoto"), tanimoto(counts, counts))


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array])
def test_a_negative_count_is_refused(wrap, counts):
    counts[7, 1] = -1
    with pytest.raises(ValueError, match="tanimoto.*row 7 has a negative"):
        space_of(wrap(counts), "tanimoto")


def test_an_index_of_bits_takes_counts_and_the_reverse(counts):
    bits = np.minimum(counts, 1)
    for known, queries in (bits, counts), (counts, bits):
        index = pickle.loads(pickle.dumps(SimilarityIndex(metric="tanimoto").fit(known)))
        assert_allclose(index.kneighbors(queries, 3)[0], np.sort(tanimoto(queries, known))[:, :3])


class _FromRdkit:
    """Stands in for RDKit's classes, with the methods that we call."""

    def __init__(self, row):
        self.row = row


class ExplicitBitVect(_FromRdkit):
    __module__ = "rdkit.DataStructs.cDataStructs"

    def GetNumBits(self):
        return len(self.row)

    def GetOnBits(self):
        return np.flatnonzero(self.row).tolist()

    def ToBitString(self):
        return "".join("1" if value else "0" for value in self.row)


class ULongSparseIntVect(_FromRdkit):
    __module__ = "rdkit.DataStructs.cDataStructs"

    def GetLength(self):
        return 2**64 - 1

    def GetNonzeroElements(self):
        return {int(at) << 26: int(self.row[at]) for at in np.flatnonzero(self.row)}


@pytest.mark.parametrize("kind", [ExplicitBitVect, ULongSparseIntVect])
@pytest.mark.parametrize("wrap", [list, pd.Series])
def test_vectors_with_rdkits_methods_are_read(kind, wrap, counts):
    X = np.minimum(counts, 1) if kind is ExplicitBitVect else counts
    vectors = [kind(row) for row in X]
    check(space_of(wrap(vectors), "tanimoto").uncompiled(), tanimoto(X, X))
    with pytest.raises(TypeError, match="object 3 is a NoneType"):
        space_of(wrap([*vectors[:3], None]), "tanimoto")
    with pytest.raises(TypeError, match="one fingerprint"):
        space_of(vectors[0], "tanimoto")


@pytest.mark.parametrize(
    "method",
    ["GetFingerprint", "GetCountFingerprint", "GetSparseFingerprint", "GetSparseCountFingerprint"],
)
def test_rdkits_own_vectors_and_similarities(method):
    chem = pytest.importorskip("rdkit.Chem")
    generator = pytest.importorskip("rdkit.Chem.rdFingerprintGenerator").GetMorganGenerator(2)
    vectors = [getattr(generator, method)(chem.MolFromSmiles(smiles)) for smiles in SMILES]
    D = 1 - np.array([chem.DataStructs.BulkTanimotoSimilarity(one, vectors) for one in vectors])
    check(space_of(vectors, "tanimoto"), D)
    saved = pickle.dumps(SimilarityIndex(metric="tanimoto").fit(vectors))
    assert b"rdkit" not in saved
    assert_allclose(pickle.loads(saved).kneighbors(vectors[:2], 3)[0], np.sort(D[:2])[:, :3])
    model = FastMap(metric="tanimoto", random_state=0).fit(vectors)
    assert_allclose(model.transform(vectors), model.embedding_, atol=1e-6)


@pytest.mark.parametrize("metric", ["hamming", "jaccard", "tanimoto"])
@pytest.mark.parametrize("share", [0.02, 0.5])
def test_packed_bits_warn_and_the_advice_works(metric, share, rng):
    bits = rng.random((30, 512)) < share
    X = np.packbits(bits, axis=1)
    with pytest.warns(UserWarning, match=r"np.unpackbits\(X, axis=1\)"):
        space_of(X, metric)
    found = space_of(np.unpackbits(X, axis=1), metric).uncompiled().to(bits)
    assert_allclose(found, naive.scipy_table(bits, bits, metric.replace("tanimoto", "jaccard")))


@pytest.mark.parametrize("metric", ["hamming", "tanimoto"])
def test_bytes_that_are_numbers_do_not_warn(metric, counts, rng):
    digits = load_digits().data
    letters = rng.choice(np.frombuffer(b"ACGT", np.uint8), (30, 50))
    # As in a scanned digit, most pixels are dark or bright, and the margin is always dark.
    scans = np.pad(np.clip(rng.normal(-100, 400, (50, 60)), 0, 253), [(0, 0), (0, 200)])
    for X in counts, letters, scans, digits, 255 * (digits > 8), np.minimum(32 * digits, 255):
        assert space_of(X.astype(np.uint8), metric).n == len(X)
