"""Carlotto's spectral tool: the cursor over an image moves a point on the material map.

    python examples/spectral_tool.py [scene.npz] [--show]

The file holds `cube` (height, width, bands) and `labels` (height, width; 0 for
unlabelled), and may hold their `names`. Without one, the scene is generated.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from _save import save
from matplotlib.backend_bases import MouseEvent

from fastmap import ExtendedNLM, plot


def generated_scene(rng):
    """Return four labelled materials that mix at their borders, and an unlabelled disc."""
    bands, (y, x) = np.linspace(0, 1, 90), np.mgrid[-1:1:80j, -1:1:80j]
    spectra = np.array(
        [0.3 + np.exp(-(((bands - peak) / 0.12) ** 2)) for peak in (0.1, 0.3, 0.5, 0.7, 0.95)]
    )
    shares = np.exp(12 * np.stack([-x - y, x - y, y - x, x + y], axis=-1))
    shares /= shares.sum(axis=-1, keepdims=True)
    cube, labels = shares @ spectra[:4], shares.argmax(axis=-1) + 1
    disc = np.hypot(x - 0.5, y + 0.5) < 0.2
    cube[disc], labels[disc] = spectra[4], 0
    return (
        cube + 0.03 * rng.normal(size=cube.shape),
        labels,
        ["", *(f"material {c}" for c in "ABCD")],
    )


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scene", nargs="?")
parser.add_argument("--show", action="store_true", help="open a window and follow the cursor")
options, rng = parser.parse_args(), np.random.default_rng(0)
if options.scene:
    scene = np.load(options.scene)
    cube, labels = scene["cube"], scene["labels"]
    names = scene.get("names", np.arange(labels.max() + 1))
else:
    cube, labels, names = generated_scene(rng)

pixels, material = cube.reshape(-1, cube.shape[2]), labels.ravel()
references = np.concatenate(
    [rng.permutation(np.flatnonzero(material == m))[:20] for m in np.unique(material) if m]
)
model = ExtendedNLM(landmarks=references, random_state=0).fit(pixels)
scores = model.score_samples(pixels).reshape(labels.shape)
# Unknown: more than twice as far from a perfect correlation as almost any labelled pixel.
unknown = 1 - scores > 2 * np.quantile(1 - scores[labels > 0], 0.99)

figure, (image, chart) = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
colours = cube[..., cube.shape[2] * np.array([1, 3, 5]) // 10].astype(float)
colours = (colours - colours.min(axis=(0, 1))) / np.ptp(colours, axis=(0, 1))
colours[unknown] = 1, 0, 1
image.imshow(colours)
image.set_title(f"{'Scene' if options.scene else 'Generated scene'}; unknown materials in magenta")
plot.embedding(model.landmark_embedding_, labels=np.asarray(names)[material[references]], ax=chart)
(cursor,) = image.plot([], [], "w+", markersize=14)
(marker,) = chart.plot([], [], "*", markersize=18, markeredgecolor="k")


def follow(event):
    if event.inaxes is not image:
        return
    row, column = np.clip(
        np.rint([event.ydata, event.xdata]), 0, np.array(labels.shape) - 1
    ).astype(int)
    cursor.set_data([column], [row])
    marker.set_data(*model.transform(cube[row, column][None]).T)
    marker.set_markerfacecolor("magenta" if unknown[row, column] else "yellow")
    verdict = "unknown material" if unknown[row, column] else "known"
    chart.set_title(f"Pixel ({row}, {column}): correlation {scores[row, column]:.3f}, {verdict}")
    figure.canvas.draw_idle()


figure.canvas.mpl_connect("motion_notify_event", follow)
figure.canvas.draw()
start = image.transData.transform((labels.shape[1] // 4, labels.shape[0] // 2))
follow(MouseEvent("motion_notify_event", figure.canvas, *start))
save(figure, "spectral_tool")
if options.show:
    plt.show()
