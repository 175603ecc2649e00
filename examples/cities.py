"""A map of cities from nothing but a table of their distances, some of them lost."""

import numpy as np
from sklearn.metrics.pairwise import haversine_distances

from fastmap import StressMDS, align, plot

CITIES = {  # Latitude and longitude, from which the table is made.
    "Athens": (37.98, 23.73),
    "Berlin": (52.52, 13.40),
    "Dublin": (53.35, -6.26),
    "Helsinki": (60.17, 24.94),
    "Lisbon": (38.72, -9.14),
    "London": (51.51, -0.13),
    "Madrid": (40.42, -3.70),
    "Oslo": (59.91, 10.75),
    "Paris": (48.86, 2.35),
    "Rome": (41.90, 12.50),
    "Vienna": (48.21, 16.37),
    "Warsaw": (52.23, 21.01),
}
EARTH_RADIUS = 6371
angles = np.radians(list(CITIES.values()))
kilometres = np.round(EARTH_RADIUS * haversine_distances(angles))

rng = np.random.default_rng(0)
lost = np.triu(rng.random(kilometres.shape) < 0.2, k=1)
kilometres[lost | lost.T] = np.nan

model = StressMDS(metric="precomputed", random_state=0).fit(kilometres)
# Distances do not say which way is north, so turn the map for the reader.
east_and_north = angles[:, ::-1]
Y = align(model.embedding_, east_and_north)

points = plot.embedding(Y, text=list(CITIES))
title = f"{lost.sum()} of 66 distances missing: stress {model.stress_:.4f}"
points.axes.set(title=title, xlabel="km", ylabel="km")
points.figure.savefig("cities.png")
