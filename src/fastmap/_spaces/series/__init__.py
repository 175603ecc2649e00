"""Time series under dynamic time warping."""

from .space import SeriesSpace as SeriesSpace
