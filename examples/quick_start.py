"""Six estimators on the same handwritten digits."""

import matplotlib.pyplot as plt
from _save import save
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
kinds = FastMap, StressMDS, SammonNLM, ExtendedNLM, KMeansRelativeMDS
models = [kind(random_state=0) for kind in kinds] + [RIVA(refine=True)]

figure, axes = plt.subplots(2, 3, figsize=(11, 6), layout="constrained")
for model, ax in zip(models, axes.flat, strict=True):
    Y = model.fit_transform(X)
    if isinstance(model, RIVA):  # A group's mean stands for all of its columns.
        Y = Y * [len(group) ** 0.5 for group in model.groups_]
    plot.embedding(Y, labels=digit, ax=ax)
    ax.set(title=f"{type(model).__name__}: stress {metrics.stress(X, Y):.2f}", xticks=[], yticks=[])
    if ax is not axes[0, -1]:
        ax.get_legend().remove()
save(figure, "quick_start")
