"""Seven groups of documents on three FastMap axes, after Figure 12 of the FastMap paper.

The documents are the manuals of up to five of scikit-learn's estimators from each of seven
modules. As in the paper, their distance is that of their word vectors at unit length.
"""

import inspect
from itertools import islice

import matplotlib.pyplot as plt
import numpy as np
from _save import save
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.pipeline import make_pipeline
from sklearn.utils import all_estimators

from fastmap import FastMap, plot

MODULES = "covariance cross_decomposition ensemble naive_bayes neighbors svm tree".split()  # noqa: SIM905
kinds = [kind for _, kind in all_estimators()]
texts, groups = [], []
for module in MODULES:
    for kind in islice((kind for kind in kinds if f".{module}" in kind.__module__), 5):
        texts.append(inspect.getdoc(kind))
        groups.append(module)

words = TfidfVectorizer(sublinear_tf=True, min_df=2, max_df=0.5)
Y = make_pipeline(words, FastMap(3, random_state=0)).fit_transform(texts)
from_centre = np.linalg.norm(Y - np.median(Y, axis=0), axis=1)
reach = np.quantile(from_centre, 0.45)

figure = plt.figure(figsize=(12, 5), layout="constrained")
whole, centre = (figure.add_subplot(1, 2, place, projection="3d") for place in (1, 2))
plot.embedding(Y, labels=groups, ax=whole, depthshade=False)
whole.set_title(f"{len(texts)} documents")
whole.get_legend().remove()
inside = np.where((from_centre <= reach)[:, None], Y, np.median(Y, axis=0))
plot.embedding(inside, labels=groups, ax=centre, depthshade=False, s=30 * (from_centre <= reach))
centre.set_title("The centre, enlarged")
save(figure, "fastmap_documents")
