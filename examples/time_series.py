"""A classifier on FastMap's map of DTW distances, tuned by GridSearchCV.

The series are generated: a plateau, a rise or a fall, at a random time and length.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from fastmap import FastMap, plot

rng = np.random.default_rng(0)
SHAPES = {"fall": (5, 0), "plateau": (5, 5), "rise": (0, 5)}  # First and last height.


def generate(shape):
    before, during, after = rng.integers([5, 25, 5], [40, 60, 40])
    series = np.r_[np.zeros(before), np.linspace(*SHAPES[shape], during), np.zeros(after)]
    return series + 0.5 * rng.normal(size=len(series))


shapes = np.tile(list(SHAPES), 60)
X = [generate(shape) for shape in shapes]
X_train, X_test, y_train, y_test = train_test_split(X, shapes, random_state=0)
search = GridSearchCV(
    make_pipeline(FastMap(metric="dtw", random_state=0), KNeighborsClassifier()),
    {"fastmap__n_components": [2, 4], "fastmap__metric_params": [{"window": 3}, {"window": 30}]},
    cv=3,
).fit(X_train, y_train)
print(search.best_params_)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for number, shape in enumerate(SHAPES):
    for _ in range(2):
        left.plot(generate(shape) - 8 * number, color=f"C{number}", linewidth=1)
left.set(title="Generated series", xlabel="time", yticks=[])
Y = search.best_estimator_["fastmap"].transform(X_test)
plot.embedding(Y[:, :2], labels=y_test, ax=right)
right.set_title(f"Held-out series: accuracy {search.score(X_test, y_test):.0%}")
figure.savefig("time_series.png")
