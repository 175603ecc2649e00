"""Carlotto's spectral tool: the cursor over an image moves a point on the material map.

    python examples/spectral_tool.py [scene.npz] [--show]

The file holds `cube` (height, width, bands) and `labels` (height, width; 0 for
unlabelled), and may hold their `names`. Without one, the scene is generated.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.backend_bases import MouseEvent

from fastmap import ExtendedNLM, plot


def generated_scene(rng):
    """Return four labelled materials that mix at their borders, and an unlabelled disc."""
    bands = np.linspace(0, 1, 90)
    peaks = np.array([0.1, 0.3, 0.5, 0.7, 0.95])
    spectra = 0.3 + np.exp(-np.square((bands - peaks[:, None]) / 0.12))

    y, x = np.mgrid[-1:1:80j, -1:1:80j]
    shares = np.exp(12 * np.stack([-x - y, x - y, y - x, x + y], axis=-1))
    shares /= shares.sum(axis=-1, keepdims=True)
    cube = shares @ spectra[:4]
    labels = shares.argmax(axis=-1) + 1

    disc = np.hypot(x - 0.5, y + 0.5) < 0.2
    cube[disc] = spectra[4]
    labels[disc] = 0
    cube += 0.03 * rng.normal(size=cube.shape)
    return cube, labels, ["", "material A", "material B", "material C", "material D"]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scene", nargs="?", default="")
parser.add_argument("--show", action="store_true", help="open a window and follow the cursor")
options, _ = parser.parse_known_args()  # A notebook has arguments of its own.
rng = np.random.default_rng(0)
is_real = options.scene.endswith(".npz")
if is_real:
    scene = np.load(options.scene)
    cube = scene["cube"]
    labels = scene["labels"]
    names = scene.get("names", np.arange(labels.max() + 1))
else:
    cube, labels, names = generated_scene(rng)

height, width, n_bands = cube.shape
pixels = cube.reshape(-1, n_bands)
material = labels.ravel()
references = []  # Twenty pixels of each labelled material.
for label in np.unique(material[material > 0]):
    references.extend(rng.permutation(np.flatnonzero(material == label))[:20])
model = ExtendedNLM(landmarks=references, random_state=0).fit(pixels)
scores = model.score_samples(pixels).reshape(labels.shape)
# Unknown: more than twice as far from a perfect correlation as almost any labelled pixel.
unknown = 1 - scores > 2 * np.quantile(1 - scores[labels > 0], 0.99)

figure, (image, chart) = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
colours = cube[..., n_bands * np.array([1, 3, 5]) // 10].astype(float)
colours = (colours - colours.min(axis=(0, 1))) / np.ptp(colours, axis=(0, 1))
colours[unknown] = 1, 0, 1
image.imshow(colours)
image.set_title(f"{'Scene' if is_real else 'Generated scene'}; unknown materials in magenta")
plot.embedding(model.landmark_embedding_, labels=np.asarray(names)[material[references]], ax=chart)
(cursor,) = image.plot([], [], "w+", markersize=14)
(marker,) = chart.plot([], [], "*", markersize=18, markeredgecolor="k")


def follow(event):
    if event.inaxes is not image:
        return
    row = np.clip(round(event.ydata), 0, height - 1)
    column = np.clip(round(event.xdata), 0, width - 1)
    cursor.set_data([column], [row])
    marker.set_data(*model.transform(cube[row, column][None]).T)
    marker.set_markerfacecolor("magenta" if unknown[row, column] else "yellow")
    verdict = "unknown material" if unknown[row, column] else "known"
    chart.set_title(f"Pixel ({row}, {column}): correlation {scores[row, column]:.3f}, {verdict}")
    figure.canvas.draw_idle()


figure.canvas.mpl_connect("motion_notify_event", follow)
figure.canvas.draw()
start = image.transData.transform((width // 4, height // 2))
follow(MouseEvent("motion_notify_event", figure.canvas, *start))
figure.savefig("spectral_tool.png")
if options.show:
    plt.show()
