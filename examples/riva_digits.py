"""RIVA's groups of pixels on handwritten digits, and its parallel coordinates."""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits

from fastmap import RIVA, plot

X, digit = load_digits(return_X_y=True)
refined = RIVA(8, refine=True).fit(X)
models = {"The paper's cut": RIVA(8).fit(X), "refine=True": refined}

figure, axes = plt.subplot_mosaic("abcd;eeee", figsize=(12, 7), layout="constrained")
for (name, model), left, right in zip(models.items(), "ac", "bd", strict=True):
    # With each group's number as its mean, every pixel comes back as that number.
    group = model.inverse_transform([np.arange(8)]).reshape(8, 8)
    axes[left].imshow(group, cmap="Set2")
    axes[left].set(title=f"{name}: groups", xticks=[], yticks=[])
    for (row, column), number in np.ndenumerate(group):
        axes[left].text(column, row, int(number), ha="center", va="center")
    rebuilt = model.inverse_transform(model.transform(X[:1]))
    axes[right].imshow(rebuilt.reshape(8, 8), cmap="gray_r")
    axes[right].set(title="A zero, from its 8 means", xticks=[], yticks=[])

shown = digit < 2
plot.parallel_coordinates(refined, X[shown], labels=digit[shown], max_rows=60, ax=axes["e"])
figure.savefig("riva_digits.png")
