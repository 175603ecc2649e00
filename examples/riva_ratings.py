"""RIVA groups the items that people rate alike, as its paper does with films.

The ratings are generated: each of 300 people has a taste for each of five genres.
"""

import matplotlib.pyplot as plt
import numpy as np

from fastmap import RIVA

GENRES = np.array(["action", "comedy", "drama", "horror", "musical"])
rng = np.random.default_rng(0)
genre = rng.integers(5, size=50)
taste = rng.normal(size=(300, 5))
ratings = np.rint(3 + taste[:, genre] + 0.6 * rng.normal(size=(300, 50))).clip(1, 5)

model = RIVA(5).fit(ratings)
favourite_group = model.transform(ratings).argmax(axis=1)
people = np.argsort(favourite_group, kind="stable")
sizes = np.array([len(group) for group in model.groups_])
names = ["/".join(np.unique(GENRES[genre[group]])) for group in model.groups_]

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained", sharey=True)
left.imshow(ratings[people], aspect="auto")
left.set(title="Generated ratings", xlabel="items, as given", ylabel="people")
image = right.imshow(ratings[people][:, model.order_], aspect="auto")
for edge in np.cumsum(sizes)[:-1]:
    right.axvline(edge - 0.5, color="white")
middles = np.cumsum(sizes) - (sizes + 1) / 2
right.set_xticks(middles, names)
right.set(title="The items in RIVA's order and groups", xlabel="the genres in each group")
figure.colorbar(image, label="rating", ticks=range(1, 6))
figure.savefig("riva_ratings.png")
