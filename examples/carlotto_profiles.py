"""Prototypes of profiles, after section 4 of Carlotto's paper.

The profiles are generated: 32 slices along a strip with four regions, each with its own
curve of density against depth. The paper gives no formula for its description length, so
this one counts the nats for the prototypes, the labels and Gaussian errors.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.distance import pdist, squareform

from fastmap import SammonNLM, plot

NOISE = 0.1
rng = np.random.default_rng(0)
curves = 2 * gaussian_filter1d(rng.normal(size=(4, 32)), sigma=2, axis=1)
strip = np.repeat(curves, [6, 8, 9, 9], axis=0)
strip = gaussian_filter1d(strip, sigma=0.4, axis=0)  # Neighbouring regions blend a little.
profiles = strip + NOISE * rng.normal(size=strip.shape)
n_profiles, n_depths = profiles.shape
D = squareform(pdist(profiles))


def description_length(kept):
    for_prototypes = len(kept) * n_depths * np.log(np.ptp(profiles) / NOISE)
    for_labels = n_profiles * np.log(len(kept))
    errors = D[:, kept].min(axis=1)
    variance = 2 * NOISE**2  # A profile and its prototype are both noisy.
    return for_prototypes + for_labels + np.sum(errors**2) / (2 * variance)


# Drop one of the two closest, again and again, and keep the set that describes all best.
kept = list(range(n_profiles))
candidates = [kept]
while len(kept) > 1:
    among_kept = D[np.ix_(kept, kept)]
    np.fill_diagonal(among_kept, np.inf)
    closest_pair = np.unravel_index(among_kept.argmin(), among_kept.shape)
    dropped = kept[rng.choice(closest_pair)]
    kept = [row for row in kept if row != dropped]
    candidates.append(kept)
lengths = [description_length(kept) for kept in candidates]
prototypes = np.array(candidates[np.argmin(lengths)])
nearest_prototype = prototypes[D[:, prototypes].argmin(axis=1)]

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
left.imshow(profiles.T, cmap="gray", aspect="auto")
left.set(title="Generated profiles", xlabel="slice", ylabel="depth")
middle.semilogy([len(kept) for kept in candidates], lengths, ".-")
middle.set(title=f"Least at {len(prototypes)}", xlabel="prototypes", ylabel="description length")
Y = SammonNLM(random_state=0).fit_transform(profiles)
right.plot(*Y.T, color="0.8", zorder=0)
plot.embedding(Y, labels=nearest_prototype, outline="hull", ax=right)
right.set_title("Slices in order, by nearest prototype")
figure.savefig("carlotto_profiles.png")
