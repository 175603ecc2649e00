"""FastMap's map of 178 wines, from 13 chemical measurements, and its stress."""

from sklearn.datasets import load_wine
from sklearn.preprocessing import minmax_scale

from fastmap import FastMap, metrics, plot

wine = load_wine()
X = minmax_scale(wine.data)
Y = FastMap(2, random_state=0).fit_transform(X)
summary = f"FastMap of {len(X)} wines: stress {metrics.stress(X, Y):.3f}"
print(summary)

points = plot.embedding(Y, labels=[f"cultivar {c + 1}" for c in wine.target])
points.axes.set_title(summary)
points.figure.savefig("wine.png")
print("The picture is in wine.png.")
