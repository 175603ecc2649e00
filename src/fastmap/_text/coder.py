"""The SurrogateCoder transformer."""

import copy
from collections import Counter
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._base.model import Model
from .._runtime.arguments import check_count, make_rng
from .._runtime.types import Array, Seed
from .._runtime.warn import warn
from .._spaces.blocked import Blocks, is_dask
from .._spaces.strings import read_strings


def _word_sets(X: Any, stop_words: Any, first_row: int = 0) -> list[set[str]]:
    """Return the distinct words of each text."""
    texts = read_strings(X, "SurrogateCoder", first_row)
    analyse = CountVectorizer(stop_words=stop_words).build_analyzer()
    return [set(analyse(text)) for text in texts]


class SurrogateCoder(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Model):
    """Turn texts into bit codes, to compare with ``metric="surrogate"``.

    Each word that occurs in more than one training text gets a few random bits. A
    text's code is the OR of those of its rarest words, so the bits that two codes
    share roughly count the words that the texts share. A text with no known word
    has no bits. Words are scikit-learn's: two or more letters or digits, lower-cased.

    Parameters
    ----------
    n_words : int, default=128
        The most words coded for one text: the paper's R.
    bits_per_word : int, default=4
        The number of bits that a word sets: the paper's P.
    n_bits : int, default=1024
        The length of a code: the paper's N.
    stop_words : "english", list of str or None, default=None
        Words to ignore, as in ``CountVectorizer``. In texts shorter than ``n_words``
        rarity excludes nothing, and these help.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the words' bits.

    Attributes
    ----------
    vocabulary_ : dict of str to int
        Each coded word's row in ``document_frequency_`` and ``word_bits_``, rarest first.
    document_frequency_ : ndarray of shape (n_vocabulary,)
        The number of training texts in which each word occurs.
    word_bits_ : ndarray of shape (n_vocabulary, bits_per_word)
        The positions of each word's bits.

    See Also
    --------
    fastmap.plot.explore : Show the words that a selection of texts shares.
    sklearn.feature_extraction.text.TfidfVectorizer : Sparse rows of weighted words,
        to compare with ``metric="cosine"``.

    References
    ----------
    Carlotto, "Nonlinear Mapping Algorithm and Applications for Multidimensional
    Data Analysis", Journal of Visual Communication and Image Representation 1994,
    section 7.

    Examples
    --------
    >>> from fastmap.text import SurrogateCoder
    >>> texts = ["red wine list", "red wine glass", "red pencil list"]
    >>> coder = SurrogateCoder(random_state=0)
    >>> codes = coder.fit_transform(texts)
    >>> coder.common_words(codes[:2])
    ['red', 'wine']
    """

    def __init__(
        self,
        n_words: int = 128,
        bits_per_word: int = 4,
        n_bits: int = 1024,
        *,
        stop_words: Any = None,
        random_state: Seed = None,
    ) -> None:
        self.n_words = n_words
        self.bits_per_word = bits_per_word
        self.n_bits = n_bits
        self.stop_words = stop_words
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.string = True
        tags.input_tags.two_d_array = False
        tags.transformer_tags.preserves_dtype = []
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Count the texts in which each word occurs, and draw the words' bits.

        Parameters
        ----------
        X : iterable of str
            The training texts.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted coder.
        """
        with self._fitting(None):
            check_count("n_words", self.n_words)
            check_count("bits_per_word", self.bits_per_word)
            check_count("n_bits", self.n_bits, least=self.bits_per_word)
            if is_dask(X):
                raise TypeError("SurrogateCoder fits texts in memory. Pass a sample as a list.")
            rng = make_rng(self.random_state)
            counts = Counter(word for words in _word_sets(X, self.stop_words) for word in words)
            shared_words = [word for word, count in counts.items() if count > 1]
            if not shared_words:
                warn(
                    "No word occurs in more than one text, so every code is empty. "
                    "Fit more or longer texts."
                )
            shared_words.sort(key=lambda word: (counts[word], word))
            self.vocabulary_ = {word: row for row, word in enumerate(shared_words)}
            self.document_frequency_ = np.array([counts[word] for word in shared_words], np.int64)
            self.word_bits_ = np.empty((len(shared_words), self.bits_per_word), np.int64)
            for bits in self.word_bits_:
                bits[:] = rng.choice(self.n_bits, self.bits_per_word, replace=False)
            self._n_words = int(self.n_words)
            self._n_features_out = int(self.n_bits)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit, and return ``transform`` of the same texts.

        Parameters
        ----------
        X : iterable of str
            The training texts.
        y : None
            Ignored.

        Returns
        -------
        ndarray of shape (n_texts, n_bits)
            Their codes, as zeros and ones.
        """
        if isinstance(X, Iterator):  # It is read twice.
            X = list(X)
        return self.fit(X).transform(X)

    def _encode(self, X: Any, first_row: int = 0) -> Array:
        # Stop words are not in the vocabulary, so they need no removing.
        word_sets = _word_sets(X, stop_words=None, first_row=first_row)
        vocabulary = self.vocabulary_
        codes = np.zeros((len(word_sets), self._n_features_out), np.uint8)
        for code, words in zip(codes, word_sets, strict=True):
            rarest_first = sorted(vocabulary[word] for word in words if word in vocabulary)
            code[self.word_bits_[rarest_first[: self._n_words]]] = 1
        return codes

    def transform(self, X: Any) -> Any:
        """Return the codes of some texts.

        Parameters
        ----------
        X : iterable of str, or Dask array of str
            The texts.

        Returns
        -------
        ndarray of shape (n_texts, n_bits)
            The codes, as zeros and ones; a lazy Dask array if X is one.
        """
        check_is_fitted(self)
        if is_dask(X):
            empty = np.empty((0, self._n_features_out), np.uint8)
            frozen = copy.copy(self)  # A later fit must not change the lazy result.
            return Blocks(X).map(frozen._encode, empty)
        return self._encode(X)

    def common_words(self, X: Any) -> list[str]:
        """Return the words whose bits are set in every code, most frequent first.

        Other words can set a word's bits by chance, the more so in few, long texts.

        Parameters
        ----------
        X : array-like of shape (n_selected, n_bits), or sequence of str
            The codes of a selection, or its texts.

        Returns
        -------
        list of str
            The words; none for an empty selection.
        """
        check_is_fitted(self)
        if not isinstance(X, str) and len(X) == 0:
            return []
        is_numeric = getattr(getattr(X, "dtype", None), "kind", "O") in "biuf"
        if is_numeric and np.ndim(X) == 1:  # One code, as an array or as a row of a frame.
            X = np.atleast_2d(X)
        codes = np.asarray(X) if np.ndim(X) == 2 else self._encode(X)
        if codes.shape[1] != self._n_features_out or not np.isin(codes, (0, 1)).all():
            raise ValueError(
                f"Expected texts, or codes of {self._n_features_out} zeros and ones as "
                f"transform returns, got an array of shape {codes.shape}."
            )
        is_set_in_all = codes.min(axis=0)
        rows = np.flatnonzero(is_set_in_all[self.word_bits_].all(axis=1))
        most_frequent_first = np.argsort(-self.document_frequency_[rows], kind="stable")
        words = list(self.vocabulary_)
        return [words[row] for row in rows[most_frequent_first]]
