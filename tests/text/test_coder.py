"""Words, series and documents, end to end."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors
from sklearn.pipeline import make_pipeline

from fastmap import FastMap, SammonNLM, StressMDS
from fastmap._text.coder import SurrogateCoder
from tests import data
from tests.contract.cases import WITH_METRIC, Case, dense, over

TEXTS = [
    "The red wine, the RED cheese",
    "the red wine is old",
    "the old cheese",
    "the red unicorn",
    "",
]


def test_a_code_is_the_or_of_the_rarest_shared_words():
    coder = SurrogateCoder(n_words=2, random_state=0).fit(TEXTS)
    frequencies = dict(zip(coder.vocabulary_, coder.document_frequency_, strict=True))
    assert frequencies == {"cheese": 2, "old": 2, "wine": 2, "red": 3, "the": 4}
    assert all(len(set(bits)) == 4 for bits in coder.word_bits_)
    codes = coder.transform([*TEXTS, "unicorn"])
    assert codes.shape == (6, 1024)
    for code, words in zip(
        codes, ["cheese wine", "old wine", "cheese old", "red the", "", ""], strict=True
    ):
        bits = {bit for word in words.split() for bit in coder.word_bits_[coder.vocabulary_[word]]}
        assert set(np.flatnonzero(code)) == bits


def test_common_words_come_most_frequent_first():
    coder = SurrogateCoder(random_state=0).fit(TEXTS)
    assert (
        coder.common_words(coder.transform(TEXTS[:2]))
        == coder.common_words(TEXTS[:2])
        == ["the", "red", "wine"]
    )
    assert coder.common_words(coder.transform(TEXTS)[0]) == coder.common_words(TEXTS[:1])
    assert coder.common_words(TEXTS) == coder.common_words([]) == []
    assert SurrogateCoder(stop_words="english").fit(TEXTS).common_words(TEXTS[:2]) == [
        "red",
        "wine",
    ]


@over([*WITH_METRIC, Case(SurrogateCoder)])
def test_fit_transform_takes_a_generator(make):
    options = {"metric": "levenshtein"} if "metric" in make().get_params() else {}
    texts = [f"{text} {i}" for i in range(4) for text in TEXTS]
    once, listed = (dense(make(**options).fit_transform(X)) for X in (iter(texts), texts))
    assert_array_equal(once, listed)


def test_texts_without_shared_words_and_bad_input():
    with pytest.warns(UserWarning, match="every code is empty"):
        assert not SurrogateCoder().fit_transform(["", "alone"]).any()
    with pytest.raises(TypeError, match="one string"):
        SurrogateCoder().fit("a text")
    with pytest.raises(TypeError, match="object 1 is None"):
        SurrogateCoder().fit(["a text", None])
    with pytest.raises(ValueError, match="n_bits"):
        SurrogateCoder(n_bits=2).fit(TEXTS)
    with pytest.raises(ValueError, match="1024 zeros and ones"):
        SurrogateCoder().fit(TEXTS).common_words(np.ones((2, 3)))


@over(WITH_METRIC)
@pytest.mark.parametrize("metric", ["levenshtein", "dtw", "surrogate"])
def test_every_estimator_takes_words_series_and_codes(make, metric, rng):
    if metric == "dtw":
        X = [rng.normal(size=(rng.integers(3, 9), 2)) for _ in range(40)]
    else:
        X = [
            " ".join(rng.choice(["ant", "bée", "cat", "dog", "eel"], rng.integers(5)))
            for _ in range(40)
        ]
        X = SurrogateCoder(random_state=0).fit_transform(X) if metric == "surrogate" else X
    model = make(metric=metric).fit(X[:30])
    out = dense(model.transform(X))
    assert np.isfinite(out).all()
    if hasattr(model, "embedding_"):
        assert_allclose(out[:30], model.embedding_, atol=1e-9)
        assert -model.score(X[:30]) == pytest.approx(make.measure(X[:30], out[:30], metric=metric))
    else:
        assert_array_equal(out[np.arange(30), np.arange(30)], 0)


@pytest.mark.parametrize("name", ["sib200_english", "dbpedia_sample"])
@pytest.mark.parametrize(
    "steps",
    [
        (SurrogateCoder(random_state=0), SammonNLM(metric="surrogate", random_state=0)),
        (TfidfVectorizer(), FastMap(3, random_state=0)),
        (TfidfVectorizer(), StressMDS(metric="cosine", random_state=0)),
    ],
    ids=["codes", "docs", "cosine"],
)
def test_texts_of_one_topic_lie_closer_than_chance(name, steps, rng):
    texts, topics = data.texts(name)
    pipeline = make_pipeline(*steps)
    Y, topics = pipeline.fit_transform(texts), np.unique(topics, return_inverse=True)[1]
    d, neighbours = pdist(Y), NearestNeighbors(n_neighbors=10).fit(Y).kneighbors()[1]
    shuffles = [topics, *(rng.permutation(topics) for _ in range(100))]
    agreement = [(t[neighbours] == t[:, None]).mean() for t in shuffles]
    assert agreement[0] > np.quantile(agreement[1:], 0.95)
    # Single sentences share few words with a pivot, so FastMap's mean distance
    # there reflects the few that do, and only the neighbours show the topics.
    if (name, type(steps[1])) != ("sib200_english", FastMap):
        within = [d[pdist(t[:, None]) == 0].mean() for t in shuffles]
        assert within[0] < np.quantile(within[1:], 0.05)
    assert np.isfinite(pipeline.transform(["", "zzzz qqqq", "A new film about science."])).all()


@pytest.mark.parametrize("pivots", ["stress", "farthest"])
def test_a_dtw_pipeline_classifies_gunpoint(pivots):
    train, test = data.labelled("gunpoint_train"), data.labelled("gunpoint_test")
    # The sample holds half of the 50 series, so accuracy varies with the seed. Chance is 0.51.
    maps = [FastMap(8, metric="dtw", pivots=pivots, random_state=seed) for seed in range(11)]
    scores = [make_pipeline(m, KNeighborsClassifier(1)).fit(*train).score(*test) for m in maps]
    assert np.median(scores) > 0.8
    assert min(scores) > 0.7


def test_common_words_takes_the_frame_that_transform_returns():
    texts = ["red wine list", "red wine glass", "red pencil list"]
    coder = SurrogateCoder(random_state=0).set_output(transform="pandas")
    codes = coder.fit_transform(texts)
    assert coder.common_words(codes.iloc[:2]) == coder.common_words(texts[:2]) == ["red", "wine"]
    assert coder.common_words(codes.iloc[1]) == ["red", "wine"]
