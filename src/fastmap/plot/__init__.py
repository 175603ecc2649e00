"""Pictures of maps and of how far to trust them. These need the ``plot`` extra.

Each Matplotlib function draws on ``ax``, or on a new figure, and returns its main
artist; the artist's ``axes`` and ``figure`` lead to the rest. None calls ``show``.
"""

from ._diagnostics import shepard, stress_by_dimension
from ._explorer import explore
from ._map import embedding
from ._parallel import parallel_coordinates
from ._variables import variables

__all__ = [
    "embedding",
    "explore",
    "parallel_coordinates",
    "shepard",
    "stress_by_dimension",
    "variables",
]
