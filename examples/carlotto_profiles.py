"""Prototypes of profiles, after section 4 of Carlotto's paper.

The profiles are generated: 32 slices along a strip with four regions, each with its own
curve of density against depth. The paper gives no formula for its description length, so
this one counts the nats for the prototypes, the labels and Gaussian errors.
"""

import matplotlib.pyplot as plt
import numpy as np
from _save import save
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.distance import pdist, squareform

from fastmap import SammonNLM, plot

NOISE = 0.1
rng = np.random.default_rng(0)
curves = gaussian_filter1d(rng.normal(size=(4, 32)), 2, axis=1) * 2
strip = gaussian_filter1d(np.repeat(curves, [6, 8, 9, 9], axis=0), 0.4, axis=0)
profiles = strip + NOISE * rng.normal(size=strip.shape)
D, (n, depth) = squareform(pdist(profiles)), profiles.shape


def description_length(kept):
    errors = (D[:, kept].min(axis=1) ** 2).sum() / (4 * NOISE**2)  # Both ends are noisy.
    return len(kept) * depth * np.log(np.ptp(profiles) / NOISE) + n * np.log(len(kept)) + errors


# Drop one of the two closest, again and again, and keep the set that describes all best.
sets = [list(range(n))]
while len(kept := sets[-1]) > 1:
    among = D[np.ix_(kept, kept)] + np.diag(np.full(len(kept), np.inf))
    dropped = kept[rng.choice(np.unravel_index(among.argmin(), among.shape))]
    sets.append([row for row in kept if row != dropped])
prototypes = min(sets, key=description_length)
labels = np.array(prototypes)[D[:, prototypes].argmin(axis=1)]

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
left.imshow(profiles.T, cmap="gray", aspect="auto")
left.set(title="Generated profiles", xlabel="slice", ylabel="depth")
middle.semilogy([len(kept) for kept in sets], [description_length(kept) for kept in sets], ".-")
middle.set(title=f"Least at {len(prototypes)}", xlabel="prototypes", ylabel="description length")
Y = SammonNLM(random_state=0).fit_transform(profiles)
right.plot(*Y.T, color="0.8", zorder=0)
plot.embedding(Y, labels=labels, outline="hull", ax=right)
right.set_title("Slices in order, by nearest prototype")
save(figure, "carlotto_profiles")
