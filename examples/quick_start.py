"""Six estimators on the same handwritten digits."""

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits

from fastmap import (
    RIVA,
    ExtendedNLM,
    FastMap,
    KMeansRelativeMDS,
    SammonNLM,
    StressMDS,
    metrics,
    plot,
)

X, digit = load_digits(n_class=6, return_X_y=True)
models = [
    FastMap(random_state=0),
    StressMDS(random_state=0),
    SammonNLM(random_state=0),
    ExtendedNLM(random_state=0),
    KMeansRelativeMDS(random_state=0),
    RIVA(refine=True),
]

figure, axes = plt.subplots(2, 3, figsize=(11, 6), layout="constrained")
for model, ax in zip(models, axes.flat, strict=True):
    Y = model.fit_transform(X)
    if isinstance(model, RIVA):  # A group's mean stands for all of its columns.
        Y = Y * [len(group) ** 0.5 for group in model.groups_]
    plot.embedding(Y, labels=digit, ax=ax)
    stress = metrics.stress(X, Y)
    ax.set(title=f"{type(model).__name__}: stress {stress:.2f}", xticks=[], yticks=[])
    if ax is not axes[0, -1]:  # One legend serves all six.
        ax.get_legend().remove()
figure.savefig("quick_start.png")
