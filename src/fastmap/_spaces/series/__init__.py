"""Time series under dynamic time warping."""
