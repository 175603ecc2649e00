"""What StressMDS and SammonNLM share."""

from typing import Any, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._base.embedder import Embedder
from ..._losses.base import Loss
from ..._runtime.arguments import (
    check_choice,
    check_count,
    check_count_or_auto,
    check_real,
    make_rng,
)
from ..._runtime.progress import ProgressCallback, progress
from ..._runtime.types import Array, Seed
from ..._runtime.warn import warn
from ..._spaces.base import Space
from ..._spaces.blocked import Blocks, is_dask
from ..._spaces.containers import read_numbers
from ..._spaces.labels import Labels, align_rows
from ..._spaces.table_checks import read_weights
from ..fit import Layout, fit_layout, fit_pair_list
from ..fixed.fit import fit_with_fixed
from ..fixed.reading import read_fixed
from ..graphs.layout import fit_graph
from ..graphs.placement import GraphMap, place_nodes
from ..nonmetric.collapse import warn_if_collapsed
from ..placement.anchors import place
from ..plan import Route, Sizes, make_plan, plan_fit
from ..pool import pool_blocks, pool_stress
from ..settings import Settings


def warn_unless_converged(model: Any, layout: Layout) -> None:
    """Warn that a solver ran out of iterations."""
    if not layout.converged:
        warn(
            f"{type(model).__name__} used all max_iter={model.max_iter} iterations before "
            "the stress settled. The layout is usable; raise max_iter or tol to finish.",
            ConvergenceWarning,
        )


def read_start(init: Any, shape: tuple[int, int], labels: Labels) -> Array:
    """Return a user's first layout, checked and in the order of the objects."""
    in_order = align_rows(init, labels, "init")
    Y = np.array(read_numbers(in_order, ensure_2d=False), np.float64)
    if Y.shape != shape:
        raise ValueError(f"init must be a name or have shape {shape}, got {Y.shape}.")
    if not np.isfinite(Y).all():
        row = np.argwhere(~np.isfinite(Y))[0, 0]
        raise ValueError(f"init contains NaN or infinity in row {row}. Fill it in.")
    if len(Y) > 1 and not np.ptp(Y, axis=0).any():
        raise ValueError(
            "init puts every object in one place, from which none can move. "
            "Spread it out, or use init='classical'."
        )
    return Y


class StressModel(Embedder):
    """An estimator that moves all objects at once to lower a stress measure."""

    solver: str
    init: Any
    n_init: int | str
    max_iter: int
    tol: float
    random_state: Seed
    verbose: bool
    _graph_map: GraphMap | None
    _takes_components = True

    def fit(self, X: Any, y: Any = None, weights: Any = None, fixed: Any = None) -> Self:
        """Learn the map.

        Parameters
        ----------
        X : array-like, sparse matrix or sequence of objects
            The objects, or their distances if ``metric="precomputed"``. For `StressMDS`,
            NaN on either side of the diagonal then marks a missing pair, and a sparse
            table stores the known ones.
        y : None
            Ignored.
        weights : array-like, default=None
            A weight of zero or more for each pair, as a square matrix or a condensed
            vector. A pair of weight zero influences nothing. A sparse matrix gives that
            weight to the pairs that it does not store.
        fixed : array-like of shape (n_objects, n_components), frame or dict, default=None
            Places at which objects are held exactly; a row of NaN leaves its object free.
            A frame or a dict is matched by label, and may name only the fixed objects.
            The map then has the units and the orientation of these places.

        Returns
        -------
        self
            The fitted model.
        """
        return self._run_fit(X, weights=weights, fixed=fixed)

    def fit_transform(self, X: Any, y: Any = None, weights: Any = None, fixed: Any = None) -> Any:
        """Learn the map and return ``embedding_``.

        Parameters
        ----------
        X : array-like, sparse matrix or sequence of objects
            The objects, or their distances if ``metric="precomputed"``. For `StressMDS`,
            NaN on either side of the diagonal then marks a missing pair, and a sparse
            table stores the known ones.
        y : None
            Ignored.
        weights : array-like, default=None
            A weight of zero or more for each pair, as a square matrix or a condensed
            vector. A pair of weight zero influences nothing. A sparse matrix gives that
            weight to the pairs that it does not store.
        fixed : array-like of shape (n_objects, n_components), frame or dict, default=None
            Places at which objects are held exactly; a row of NaN leaves its object free.
            A frame or a dict is matched by label, and may name only the fixed objects.
            The map then has the units and the orientation of these places.

        Returns
        -------
        ndarray of shape (n_objects, n_components)
            The coordinates.
        """
        return self.fit(X, weights=weights, fixed=fixed).embedding_

    def _read_init(self, n_objects: int, labels: Labels) -> str | Array:
        """Return the name of a start, or the user's own layout in the objects' order."""
        if isinstance(self.init, str) or np.ndim(self.init) == 0:
            check_choice("init", self.init, ("classical", "classical_mds", "fastmap", "random"))
            return "classical" if self.init == "classical_mds" else self.init
        return read_start(self.init, (n_objects, self._n_features_out), labels)

    def _settings(self, loss: Loss, metric_mds: bool, init: str | Array) -> Settings:
        return Settings(
            n_components=self._n_features_out,
            loss=loss,
            solver=self.solver,
            metric_mds=bool(metric_mds),
            init=init,
            n_init=self.n_init,
            max_iter=self.max_iter,
            tol=float(self.tol),
        )

    def _fit_in_memory(
        self,
        X: Any,
        loss: Loss,
        metric_mds: bool,
        weights: Any,
        fixed: Any,
        on_progress: ProgressCallback,
    ) -> Layout:
        rng = make_rng(self.random_state)
        space = self._fit_space(X, weighted=weights is not None)
        settings = self._settings(loss, metric_mds, self._read_init(space.n, space.labels))
        weights = read_weights(weights, space)
        fixed = read_fixed(fixed, (space.n, settings.n_components), space.labels)
        sizes = Sizes.of(space, weights, has_fixed=fixed is not None)

        def fit(settings: Settings) -> tuple[Layout, GraphMap | None]:
            if sizes.is_graph:
                return fit_graph(space, settings, rng, weights, on_progress)
            plan = make_plan(sizes, settings)
            plan.check_memory()
            if plan.route is Route.KNOWN_PAIRS:
                return fit_pair_list(space, plan, rng, weights, fixed, on_progress), None
            return fit_layout(space, plan, rng, weights, on_progress=on_progress), None

        # The fit of a list of pairs makes its own start among the fixed objects.
        if fixed is None or make_plan(sizes, settings).route is Route.KNOWN_PAIRS:
            layout, self._graph_map = fit(settings)
        else:
            layout, self._graph_map = fit_with_fixed(fit, space, weights, fixed, settings, rng)
        has_components = space.graph is not None and space.has_missing
        if not metric_mds and not has_components:
            warn_if_collapsed(space, layout.Y, layout.stress, weights)
        return layout

    def _fit_dask(
        self, X: Any, loss: Loss, metric_mds: bool, on_progress: ProgressCallback
    ) -> Layout:
        """Lay out a pool of rows that stand for a Dask array."""
        rng = make_rng(self.random_state)
        blocks = Blocks(X)
        init = self._read_init(blocks.n, None)
        space, rows, mass = pool_blocks(blocks, self._new_spec(), rng)
        self._match_features(X, space, reset=True)
        is_whole = len(rows) == blocks.n
        if not is_whole and self.solver not in ("auto", "sampled"):
            raise ValueError(
                f"solver={self.solver!r} needs all {blocks.n:,} rows of this Dask array in one "
                "process. Use solver='auto', or pass X.compute()."
            )

        settings = self._settings(loss, metric_mds, init if isinstance(init, str) else init[rows])
        plan = plan_fit(space, settings)
        if is_whole:
            layout = fit_layout(space, plan, rng, on_progress=on_progress)
        else:
            layout = fit_layout(space, plan, rng, mass=mass, on_progress=on_progress)
            stress = pool_stress(space, layout.Y, mass, settings, rng)
            layout = layout._replace(stress=stress, is_estimate=True)
        if not metric_mds:
            warn_if_collapsed(space, layout.Y, layout.stress, None)
        return layout

    def _fit_stress(self, X: Any, loss: Loss, metric_mds: bool, weights: Any, fixed: Any) -> None:
        if isinstance(self.metric, bool | np.bool_):
            raise TypeError(
                f"metric names the distance, and cannot be {self.metric}. scikit-learn's "
                f"metric={self.metric} is StressMDS(metric_mds={self.metric}) here; "
                "fastmap.compat.MDS takes its arguments as they are."
            )
        check_count_or_auto("n_init", self.n_init)
        check_count("max_iter", self.max_iter)
        check_real("tol", self.tol)
        if is_dask(X) and (weights is not None or fixed is not None):
            needing = "Pair weights" if weights is not None else "Fixed places"
            raise ValueError(f"{needing} need all objects in memory. Pass X.compute().")

        self._graph_map = None
        with progress(self.verbose, type(self).__name__) as on_progress:
            if is_dask(X):
                layout = self._fit_dask(X, loss, metric_mds, on_progress)
            else:
                layout = self._fit_in_memory(X, loss, metric_mds, weights, fixed, on_progress)

        self._loss = loss.name
        self._anchors = layout.anchors
        self.embedding_ = self._embed_blocks(X) if is_dask(X) else layout.Y
        self.stress_ = layout.stress
        self.stress_is_estimate_ = layout.is_estimate
        self.stress_by_start_ = layout.stress + layout.by_start
        self.n_iter_ = layout.n_iter
        warn_unless_converged(self, layout)

    def _place(self, space: Space) -> Array:
        space.check()
        if self._graph_map is not None:
            return place_nodes(space, self._graph_map)
        return place(space, self._anchors)
