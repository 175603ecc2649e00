"""Seven groups of documents on three FastMap axes, after Figure 12 of the FastMap paper.

The documents are the manuals of up to five of scikit-learn's estimators from each of seven
modules. As in the paper, their distance is that of their word vectors at unit length.
"""

import inspect

import matplotlib.pyplot as plt
import numpy as np
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.pipeline import make_pipeline
from sklearn.utils import all_estimators

from fastmap import FastMap, plot

MODULES = [
    "covariance",
    "cross_decomposition",
    "ensemble",
    "naive_bayes",
    "neighbors",
    "svm",
    "tree",
]
estimators = [estimator for _, estimator in all_estimators()]
texts = []
groups = []
for module in MODULES:
    members = [estimator for estimator in estimators if f".{module}" in estimator.__module__]
    for estimator in members[:5]:
        texts.append(inspect.getdoc(estimator))
        groups.append(module)
groups = np.array(groups)

words = TfidfVectorizer(sublinear_tf=True, min_df=2, max_df=0.5)
Y = make_pipeline(words, FastMap(3, random_state=0)).fit_transform(texts)
from_centre = np.linalg.norm(Y - np.median(Y, axis=0), axis=1)
is_central = from_centre <= np.quantile(from_centre, 0.45)

figure, (whole, centre) = plt.subplots(
    1, 2, figsize=(12, 5), layout="constrained", subplot_kw={"projection": "3d"}
)
colors = {module: f"C{number}" for number, module in enumerate(MODULES)}
plot.embedding(Y, labels=groups, colors=colors, ax=whole)
whole.set_title(f"{len(texts)} documents")
plot.embedding(Y[is_central], labels=groups[is_central], colors=colors, ax=centre)
centre.set_title("The centre, enlarged")
figure.savefig("fastmap_documents.png")
