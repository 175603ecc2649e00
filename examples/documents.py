"""A map of documents, as a picture and as a page to explore.

The documents are the manuals of scikit-learn's estimators, coloured by their module.
"""

import inspect

import matplotlib.pyplot as plt
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.pipeline import make_pipeline
from sklearn.utils import all_estimators

from fastmap import SammonNLM, StressMDS, plot
from fastmap.text import SurrogateCoder

MODULES = ("cluster", "covariance", "ensemble", "linear_model", "naive_bayes", "neighbors", "svm")
texts = []
topics = []
for name, estimator in all_estimators():
    module = estimator.__module__.split(".")[1]
    if module in MODULES:
        texts.append(f"{name}: {inspect.getdoc(estimator)}")
        topics.append(module)

coder = SurrogateCoder(n_bits=8192, random_state=0)  # Long texts would crowd 1,024 bits.
pipelines = {
    "Surrogate codes, Sammon's map": make_pipeline(
        coder, SammonNLM(metric="surrogate", random_state=0)
    ),
    "TF-IDF rows, stress MDS": make_pipeline(
        TfidfVectorizer(sublinear_tf=True), StressMDS(random_state=0)
    ),
}
figure, axes = plt.subplots(1, 2, figsize=(12, 4.5), layout="constrained")
for ax, (name, pipeline) in zip(axes, pipelines.items(), strict=True):
    Y = pipeline.fit_transform(texts)
    plot.embedding(Y, labels=topics, ax=ax)
    ax.set_title(name)
figure.savefig("documents.png")

bayes = [text for text, topic in zip(texts, topics, strict=True) if topic == "naive_bayes"]
print("The rarest words common to naive_bayes:", *coder.common_words(bayes)[-6:])
plot.explore(
    Y,
    texts,
    labels=topics,
    coder=coder,
    title="scikit-learn's manuals",
    path="documents.html",
)
