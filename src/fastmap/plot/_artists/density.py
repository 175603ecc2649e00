"""Very many points as one image, which is made afresh for each size and each zoom."""

from typing import Any

import numpy as np
from matplotlib.image import AxesImage
from matplotlib.transforms import Bbox
from scipy import ndimage

from ..._runtime.types import Array
from .._colours import Colour
from .page import points_per_pixel

DOT_AREA = 11.0
"""The default size of a dot in square points, at which one that stands alone is easily seen."""
_CELL = 0.5
"""The side of the image's cells in points, which is about a pixel of a screen."""
_LONE_OPACITY = 0.65
"""The opacity of a single dot. What is left up to 1 shows where dots pile up."""


class DensityImage(AxesImage):
    """Dots in the mean colour of the points that overlap, the more opaque the more there are.

    Parameters
    ----------
    ax : matplotlib Axes
        The axes that will show the image.
    points : ndarray of shape (n_points, 2)
        The coordinates.
    counts : ndarray of shape (n_points,)
        How many objects each point stands for.
    shades : ndarray of shape (n_points, 4) or (n_points, 1)
        Each point's colour, or its value for the colour map. NaN stands for a missing one.
    missing_colour : tuple
        The colour where only points with missing shades are.
    area : float
        The size of a dot in square points, as ``s`` in ``scatter``.
    """

    def __init__(
        self,
        ax: Any,
        points: Array,
        counts: Array,
        shades: Array,
        missing_colour: Colour,
        area: float,
        **style: Any,
    ) -> None:
        super().__init__(ax, origin="lower", **style)
        self._points = points
        self._counts = counts
        self._shades = shades
        self._missing_colour = missing_colour
        self._radius = np.sqrt(area) / 2 / _CELL  # In cells.
        self._bounds = np.array([points.min(axis=0), points.max(axis=0)])
        self._painted_extent = tuple(self._bounds.T.ravel())
        self.set_data(np.zeros((1, 1, 4)))

    def get_extent(self) -> Any:
        return self._painted_extent

    def get_window_extent(self, renderer: Any = None) -> Any:
        left, right, bottom, top = self._painted_extent
        return Bbox([[left, bottom], [right, top]]).transformed(self.get_transform())

    def autoscale_None(self) -> None:
        """Leave the colour scale as it is: the image holds colours, and not the values."""

    def make_image(self, renderer: Any, magnification: float = 1.0, unsampled: bool = False) -> Any:
        self.paint()
        return super().make_image(renderer, magnification, unsampled)

    def paint(self) -> None:
        """Make the image of the points that are in view, at the axes' present size."""
        ax: Any = self.axes
        view = np.sort([ax.get_xlim(), ax.get_ylim()], axis=1).T
        cell = (view[1] - view[0]) / (ax.bbox.size * points_per_pixel(ax) / _CELL)
        reach = int(np.ceil(self._radius))
        low, high = np.clip(self._bounds, view[0], view[1])
        corner = low - (reach + 0.5) * cell
        width, height = np.ceil((high - low) / cell).astype(np.intp) + 2 * reach + 1

        x, y = ((self._points - corner) / cell).T
        rows = np.flatnonzero((x >= 0) & (x < width) & (y >= 0) & (y < height))
        cells = y[rows].astype(np.intp) * width + x[rows].astype(np.intp)
        offsets = np.arange(-reach, reach + 1)
        dot = np.hypot(offsets[:, None], offsets) <= self._radius

        def total_under_dots(amounts: Array) -> Array:
            totals = np.bincount(cells, amounts, width * height).reshape(height, width)
            return ndimage.convolve(totals.astype(np.float64), dot, mode="constant")

        self.set_data(self._colour(rows, total_under_dots))
        right, top = corner + cell * (width, height)
        self._painted_extent = (corner[0], right, corner[1], top)

    def _colour(self, rows: Array, total_under_dots: Any) -> Array:
        """Return the cells' colours, of shape (height, width, 4), from the points in ``rows``."""
        counts = self._counts[rows]
        shades = self._shades[rows]
        n_all = total_under_dots(counts)
        is_known = ~np.isnan(shades[:, 0])
        n_known = n_all if is_known.all() else total_under_dots(counts * is_known)

        sums = [total_under_dots(counts * np.nan_to_num(channel)) for channel in shades.T]
        means = np.stack(sums, axis=-1) / np.maximum(n_known, 1)[..., None]
        if shades.shape[1] == 1:
            image = np.reshape(self.cmap(self.norm(means.ravel())), (*n_all.shape, 4))
        else:
            image = means
        image[n_known == 0] = self._missing_colour

        crowding = np.log(np.maximum(n_all, 1)) / np.log(max(n_all.max(), 2))
        opacity = _LONE_OPACITY + (1 - _LONE_OPACITY) * crowding
        image[..., 3] *= np.where(n_all > 0, opacity, 0)
        return image.clip(0, 1)
