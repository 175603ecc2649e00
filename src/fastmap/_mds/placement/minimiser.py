"""Seeking each object's lowest minimum against fixed anchors.

An object descends from its start (`bfgs`). It then descends from two more (`rivals`), for as
long as they look promising, which is mostly for one step.
"""

import numpy as np

from ..._losses.base import Loss
from ..._losses.pairs import Pairs
from ..._runtime.types import Array, DType
from .bfgs import SLACK, NumpyDescent, Search
from .kernels import CompiledDescent
from .rivals import Rivals

_CLEAR_GAIN = 0.01
"""The share of the loss by which a rival must win.

A smaller gain may come from a slight tilt of the map itself. All new objects would follow that
to one side, away from the objects that they resemble.
"""

_RETURNING = 0.5
"""A rival that has only this share of its way to the known minimum left would end there."""


class Minimiser:
    """Places objects against anchors at ``places``, of shape (n_anchors, n_axes)."""

    def __init__(
        self, loss: Loss, places: Array, mass: Array, dtype: DType, is_compiled: bool
    ) -> None:
        self._loss = loss
        self._rivals = Rivals(loss, places, mass, dtype)
        self._descent: NumpyDescent | CompiledDescent
        if is_compiled:
            self._descent = CompiledDescent(loss, places, mass, dtype)
        else:
            self._descent = NumpyDescent(loss, places, mass)

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def minimise(self, pairs: Pairs, starts: Array, tol: float) -> Array:
        """Return the best places, given pairs (n_objects, n_anchors) and first starts."""
        n_objects = len(starts)
        normalisers, stiffness = self._descent.scales(pairs)
        best = Search(
            rows=np.arange(n_objects),
            Y=np.array(starts, order="C"),
            losses=np.empty(n_objects),
            to_beat=np.full(n_objects, np.inf),
            known=np.zeros(starts.shape),
            known_reach=np.zeros(n_objects),
            stiffness=stiffness,
            # Kruskal's loss can be below zero by about its ratio times the normaliser.
            slack=(SLACK + 2 * self._loss.ratio) * normalisers,
        )
        self._descent.descend(pairs, best, tol)

        perfect = SLACK * normalisers
        elsewhere = self._rivals.elsewhere(pairs, best.Y)
        self._challenge(pairs, best, elsewhere, np.zeros(n_objects, bool), perfect, tol)
        usual_misses = np.sqrt((best.losses + best.slack) / stiffness)
        usual_distances = np.sqrt(normalisers / stiffness)
        across, is_lifted = self._rivals.across(best.Y, usual_misses, usual_distances)
        # A place on a flat map may be a saddle. The minimum can then be at any height above
        # it, and the way there starts gently.
        self._challenge(pairs, best, across, is_lifted, perfect, tol)
        return best.Y

    def _challenge(
        self,
        pairs: Pairs,
        best: Search,
        starts: Array,
        is_patient: Array,
        perfect: Array,
        tol: float,
    ) -> None:
        """Descend from other starts, and put in ``best`` the minima that are clearly lower.

        A descent gives up once it looks hopeless, unless its object ``is_patient``.
        A loss of ``perfect`` is all rounding: it is no gain, and cannot be improved on.
        """
        raised_losses = best.losses + best.slack
        to_beat = best.losses - _CLEAR_GAIN * raised_losses - perfect
        rows = np.flatnonzero(raised_losses > 2 * perfect)
        gaps = starts - best.Y
        squared_gaps = np.einsum("ij,ij->i", gaps, gaps)
        rival = Search(
            rows=rows,
            Y=starts.take(rows, axis=0),
            losses=np.empty(len(rows)),
            to_beat=np.where(is_patient, np.inf, to_beat)[rows],
            known=best.Y.take(rows, axis=0),
            known_reach=_RETURNING**2 * squared_gaps[rows],
            stiffness=best.stiffness[rows],
            slack=best.slack[rows],
        )
        self._descent.descend(pairs, rival, tol)
        wins = rival.losses < to_beat[rows]
        best.Y[rows[wins]] = rival.Y[wins]
        best.losses[rows[wins]] = rival.losses[wins]
