"""A table of countries as a named map, and as a page to search and explore.

The data is Gapminder's, and comes with Plotly. This example needs pandas.
"""

import matplotlib.pyplot as plt
import numpy as np
import plotly.data
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from fastmap import StressMDS, plot

table = plotly.data.gapminder().query("year == 2007").set_index("country")
table = table[["continent", "lifeExp", "gdpPercap", "pop"]]
features = np.log(table[["gdpPercap", "pop"]]).assign(lifeExp=table["lifeExp"])

# As a frame, the map keeps the countries' names, by which the table is matched to it.
pipeline = make_pipeline(StandardScaler(), StressMDS(random_state=0))
Y = pipeline.set_output(transform="pandas").fit_transform(features)
Y.columns = ["MDS 1", "MDS 2"]

names = table.index.where(table["pop"] > 25e6)
figure, ax = plt.subplots(figsize=(9.5, 7.5), layout="constrained")
plot.embedding(Y, labels=table["continent"], text=names, ax=ax)
ax.set_title("Countries in 2007, by income, population and life expectancy")
figure.savefig("countries.png")
plot.explore(Y, table, labels=table["continent"], title="Countries", path="countries.html")
