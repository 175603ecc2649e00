"""What StressMDS and SammonNLM share."""

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._base.embedder import Embedder
from .._losses.base import Loss
from .._runtime.arguments import check_choice, check_count, check_real, generator
from .._runtime.progress import progress
from .._runtime.types import Array, Seed
from .._runtime.warn import warn
from .._spaces.base import Space
from .._spaces.blocked import is_dask
from .._spaces.containers import read_numbers
from .._spaces.labels import align_rows
from .._spaces.table_checks import read_weights
from .algorithm import Layout, fit_layout
from .placement import place
from .strategy import Settings


def warn_unless_converged(model: Any, layout: Layout) -> None:
    """Warn that a solver ran out of iterations."""
    if not layout.converged:
        warn(
            f"{type(model).__name__} used all max_iter={model.max_iter} iterations before "
            "the stress settled. The layout is usable; raise max_iter or tol to finish.",
            ConvergenceWarning,
        )


class StressModel(Embedder):
    """An estimator that moves all objects at once to lower a stress measure."""

    solver: str
    init: Any
    n_init: int
    max_iter: int
    tol: float
    random_state: Seed
    verbose: bool

    def _read_init(self, space: Space) -> str | Array:
        if isinstance(self.init, str) or np.ndim(self.init) == 0:
            check_choice("init", self.init, ("classical", "fastmap", "random"))
            return self.init
        init = np.array(
            read_numbers(align_rows(self.init, space.labels, "init"), False), np.float64
        )
        shape = space.n, self.n_components
        if init.shape != shape:
            raise ValueError(f"init must be a name or have shape {shape}, got {init.shape}.")
        if not np.isfinite(init).all():
            row = np.argwhere(~np.isfinite(init))[0, 0]
            raise ValueError(f"init contains NaN or infinity in row {row}. Fill it in.")
        if space.n > 1 and not np.ptp(init, axis=0).any():
            raise ValueError(
                "init puts every object in one place, from which none can move. "
                "Spread it out, or use init='classical'."
            )
        return init

    def _fit_stress(self, X: Any, loss: Loss, metric_mds: bool, weights: Any) -> None:
        check_count("n_init", self.n_init)
        check_count("max_iter", self.max_iter)
        check_real("tol", self.tol)
        rng, name = generator(self.random_state), type(self).__name__
        if is_dask(X):
            raise TypeError(
                f"{name} needs all objects in one process, so it cannot fit a Dask array. "
                "Use ExtendedNLM or KMeansRelativeMDS, or fit a sample and transform the rest."
            )
        space = self._fit_space(X)
        settings = Settings(
            self._n_features_out,
            loss,
            self.solver,
            bool(metric_mds),
            self._read_init(space),
            self.n_init,
            self.max_iter,
            float(self.tol),
        )
        weights = read_weights(weights, space)
        with progress(self.verbose, name) as tick:
            layout = fit_layout(space, settings, rng, weights, tick=tick)
        self._loss, self._anchors = loss.name, layout.anchors
        self.embedding_, self.n_iter_ = layout.Y, layout.n_iter
        self.stress_, self.stress_is_estimate_ = layout.stress, layout.is_estimate
        warn_unless_converged(self, layout)

    def _place(self, space: Space) -> Array:
        space.check()
        return place(space, self._anchors)
