"""Older homes of two functions, for the modules that still import them from here."""

from ..registry import is_plain_euclidean, row_metric_names
from .whitened import fix_whitening

ROW_METRICS = row_metric_names()

__all__ = ["ROW_METRICS", "fix_whitening", "is_plain_euclidean"]
