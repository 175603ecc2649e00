"""Following the starts of a list of pairs to their minima."""

from collections.abc import Iterator

import numpy as np

from ..._losses import Stress
from ..._runtime.progress import ProgressCallback
from ..._runtime.types import Array
from ..descent.base import GOOD_ENOUGH, first_clearly_lowest
from ..settings import Settings
from .descent import PERFECT, Descended, Descender
from .objective import ListLoss, RankLoss
from .pairs import PairList
from .relocation import relocate
from .squeeze import scaled_to_fit
from .starts import Starts, as_lengths, starts_among_fixed

_MAX_RELOCATIONS = 5  # Each round finds about half as much as the one before.
_WORTH_A_DESCENT = 1e-3  # The share of the loss that moving trapped objects must save.
# A patch has few pairs for its unknowns, so its stress understates the noise. A map within
# this factor of it has no fold for another start to mend.
_EXPLAINED_BY_PATCHES = 2.0


def lowest(minima: list[Descended]) -> Descended:
    """Return the first of the minima that are about as low as any."""
    return minima[first_clearly_lowest([found.loss for found in minima])]


class Search:
    """Finds minima of the loss that the settings ask for.

    The pairs, the settings' ``init`` and ``fixed`` all count in one unit. ``fixed`` has shape
    (n, k), with NaN in the rows of the objects that are free.
    """

    def __init__(
        self,
        pairs: PairList,
        settings: Settings,
        fixed: Array,
        rng: np.random.Generator,
        on_progress: ProgressCallback,
    ) -> None:
        self._settings = settings
        self._fixed = fixed
        self._is_free = np.isnan(fixed[:, 0])
        self._rng = rng
        k = settings.n_components
        self._starts = Starts(pairs if settings.metric_mds else as_lengths(pairs, k), k, rng)
        self._descender = Descender(self._is_free, self._starts.factorises, on_progress)
        self._objective = ListLoss(pairs, settings.loss) if settings.metric_mds else RankLoss(pairs)

    def _descend(self, Y: Array, n_iter_so_far: int = 0) -> Descended:
        steps_left = self._settings.max_iter - n_iter_so_far
        found = self._descender.descend(self._objective, Y, steps_left, self._settings.tol)
        return found._replace(n_iter=n_iter_so_far + found.n_iter)

    def _follow(self, Y: Array) -> Descended:
        """Descend from Y, and then move trapped objects and descend again while that pays."""
        if not isinstance(self._settings.loss, Stress):
            # The other losses have more minima, and plain stress leads close to their best.
            Y = self._descender.approach(self._starts.stress, Y)
        found = self._descend(Y)
        for _ in range(_MAX_RELOCATIONS):
            if found.n_iter >= self._settings.max_iter or found.loss < PERFECT:
                break
            Y, gain = relocate(self._objective, found.Y, self._is_free)
            if gain < _WORTH_A_DESCENT * found.loss:
                break
            found = self._descend(Y, found.n_iter)
        return found

    def _has_no_fold(self, Y: Array) -> bool:
        """Say whether Y has about the stress that its neighbourhoods have by themselves."""
        patch_stress = self._starts.patch_stress
        if patch_stress is None:
            return False
        squared_stress = self._starts.stress.evaluate(scaled_to_fit(self._starts.pairs, Y))[0]
        return squared_stress <= (_EXPLAINED_BY_PATCHES * patch_stress) ** 2

    def _minima_from(self, init: str | Array) -> Iterator[Descended]:
        """Yield the minima that one value of ``init`` leads to."""
        starts = self._starts
        if not isinstance(init, str):  # A user's start keeps the minimum that it is in.
            yield self._descend(np.where(self._is_free[:, None], init, self._fixed))
        elif not self._is_free.all():
            metric_mds = self._settings.metric_mds
            for Y in starts_among_fixed(starts.pairs, self._fixed, init, metric_mds, self._rng):
                yield self._follow(Y)
        elif init == "random":
            yield self._follow(starts.at_random())
        else:
            if starts.patches is not None:
                found = self._follow(starts.from_patches())
                yield found
                if self._has_no_fold(found.Y):
                    return
            yield self._follow(starts.from_paths())

    def run(self, n_starts: int) -> list[Descended]:
        """Return the minimum of each start: that of ``init``, and then random ones."""
        minima = [lowest(list(self._minima_from(self._settings.init)))]
        first = minima[0]
        may_stop = self._settings.n_init == "auto" and n_starts > 1
        if may_stop and (first.loss < GOOD_ENOUGH or self._has_no_fold(first.Y)):
            return minima
        for _ in range(n_starts - 1):
            minima.append(lowest(list(self._minima_from("random"))))
        return minima
