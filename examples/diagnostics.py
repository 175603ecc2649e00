"""How far to trust a map: each point's stress, a Shepard diagram, and the choice of k."""

import matplotlib.pyplot as plt
from sklearn.datasets import load_wine
from sklearn.preprocessing import minmax_scale

from fastmap import FastMap, StressMDS, metrics, plot

X = minmax_scale(load_wine().data)
Y = StressMDS(random_state=0).fit_transform(X)

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
plot.embedding(Y, values=metrics.point_stress(X, Y), value_name="point stress", ax=left)
plot.shepard(X, Y, ax=middle)
for model in FastMap(random_state=0), StressMDS(random_state=0):
    plot.stress_by_dimension(model, X, range(1, 9), ax=right)
right.legend()
figure.savefig("diagnostics.png")
