"""What a stress fit will do, decided from sizes and settings alone.

Every size at which a fit changes its behaviour stands in this file, beside `is_small`, which
the lower layers share. The steps in `fit.py` carry the plan out and decide nothing.
The table in tests/mds/test_plan.py is its specification.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Self

import numpy as np

from .._runtime.memory import check_fits
from .._runtime.small import is_small
from .._runtime.types import DType
from .._spaces.base import Space, count_pairs
from .gaps.pairs import count_known_pairs
from .settings import Settings

# Which objects are laid out, and against which pairs.

MAX_EXACT_OBJECTS = 10_000
"""The most objects whose pairs ``solver="auto"`` holds, and the most that a model keeps."""
MAX_AUTO_BYTES = 500e6
"""The memory that any machine can spare without being asked."""
SAMPLE_SIZE = 4096
"""The objects in a sample. They only have to find the best minimum, which the rest then join."""

MAX_LISTED_SHARE = 0.1
"""If at most this share of the pairs is known, a list of them is smaller than a table."""
MAX_LOCAL_PARTNERS = 40
"""An object with so few known pairs may know only its neighbours, and then needs their start."""
MAX_LOCAL_SHARE = 1 / 3
"""With more of the pairs known, paths through them are a good start in any case."""
MAX_LISTED_WITH_FIXED = 2**16
"""Up to so many known pairs, a list serves fixed objects, which need no pairs among them."""
BYTES_A_LISTED_PAIR = 200
"""A listed pair's ends, distance and weight, and its part of the descent's sparse matrices."""

# Where the descent starts.

MAX_OBJECTS_WITHOUT_PILOT = 512
"""Up to here, starts are compared on all the objects, since a pilot would be most of them."""
OBJECTS_PER_PILOT_OBJECT = 3
"""A pass over the pilot then costs a ninth of one over all the objects."""
MIN_PILOT_SIZE = 320
"""Enough objects to show how the clusters are best arranged."""
MAX_PILOT_SIZE = 640
"""A larger pilot saves fewer passes than it costs."""
MAX_TRAPPING_AXES = 3
"""With more axes an object can go round the others, and is seldom trapped."""
MIN_START_LANDMARKS = 128
"""So many objects usually give a classical start that leads to the same minimum as all of them."""
OBJECTS_PER_START_LANDMARK = 16
"""More tell axes of like variance apart. These cost an eighth of measuring all the pairs."""
MAX_START_LANDMARKS = 300
"""Scaling more would need a kernel of its own."""
MAX_UNSQUEEZED_OBJECTS = 100
"""Up to here, plain random starts find the best order of the distances sooner than squeezed."""
METRIC_START_BUDGET = 30_000
"""The pairs that ``n_init="auto"`` spends on a metric fit: about a tenth of a second."""
METRIC_START_OVERHEAD = 2500
"""What a metric start costs beside its own pairs, counted in pairs."""
NONMETRIC_START_BUDGET = 160_000
"""The same time for a non-metric fit, which has more minima and so needs more starts."""
NONMETRIC_START_OVERHEAD = 1200
"""What a non-metric start costs beside its own pairs, counted in pairs."""

# What the model keeps, to place other objects against.

PLACING_PAIRS = 2**26
"""The distances that placing all the objects outside a sample may take."""
MIN_ANCHORS = 448
"""So few anchors give a stress under 0.2% above that of `MAX_ANCHORS`."""
MAX_ANCHORS = 1024
"""More anchors than this lower the stress by under 0.05%."""
MAX_FLOAT64_ANCHORS = 64
"""Up to here, placing an object in float64 costs no more than in float32."""

# Graphs.

MAX_TINY_COMPONENT = 32
"""Up to here, setting up a fit costs more than its descent, so components descend together."""
PIVOT_PAIRS = 40_000_000
"""The distances from nodes to pivots that a large graph's fit may hold."""
MIN_PIVOTS = 96
"""With fewer pivots, the outline of a drawing suffers."""
MAX_PIVOTS = 1024
"""More pivots than this gain nothing that shows."""

# How the result is measured.

MAX_MEASURED_RANKS = 2**24
"""Ranking more pairs than this to report the stress would take more memory than the fit."""


class Route(Enum):
    """Which objects the descent moves."""

    ALL_OBJECTS = auto()
    SAMPLE = auto()
    """A sample is laid out, and all the objects are then placed against part of it."""
    PIVOTS = auto()
    """The nodes of a large graph keep their distances to their neighbours and to some pivots."""
    KNOWN_PAIRS = auto()
    """Few pairs are known, and `gaps/fit.py` works on the list of them alone."""


class Descent(Enum):
    """How those objects move."""

    NUMPY = auto()
    """All starts at once, by `algorithm.py`, for distances or for ranks. Nothing compiles."""
    LBFGS = auto()
    """L-BFGS over a table of all their pairs."""
    MINI_BATCH = auto()
    """Epochs of steps within random batches, in linear time and memory."""
    NEWTON = auto()
    """Sammon's own iteration."""
    ALTERNATING = auto()
    """Non-metric: a curve fitted to some pairs and a few steps over all of them, in turn."""


@dataclass(frozen=True)
class Sizes:
    """All that a plan knows about the data."""

    n_objects: int
    is_cheap: bool = True
    """Whether computing a distance again costs about as little as looking it up."""
    is_compiled: bool = True
    """Whether distances come so fast that some can be computed twice."""
    is_graph: bool = False
    is_weighted: bool = False
    """Whether pairs have weights of their own, if only zero for the missing ones."""
    n_known_pairs: int | None = None
    """The pairs that are not missing and have a weight above zero, if that is not all."""
    has_fixed: bool = False
    """Whether the user has given the places of some objects."""
    n_distinct: int | None = None
    """The objects that the descent moves, once duplicates have been merged."""

    @classmethod
    def of(cls, space: Space, weights: Space | None = None, has_fixed: bool = False) -> Self:
        """Return the sizes of a space and its pair weights."""
        is_weighted = weights is not None or space.has_missing
        n_known_pairs = None
        if is_weighted and space.graph is None:
            n_known_pairs = count_known_pairs(space, weights)
        return cls(
            n_objects=space.n,
            is_cheap=space.cost.is_cheap,
            is_compiled=space.cost.is_compiled,
            is_graph=space.graph is not None,
            is_weighted=is_weighted,
            n_known_pairs=n_known_pairs,
            has_fixed=has_fixed,
        )


@dataclass(frozen=True)
class Plan:
    """The route of one fit, and the sizes of its parts."""

    sizes: Sizes
    settings: Settings
    route: Route
    n_laid_out: int
    """The objects that the descent moves: all, the sample, or the pivots."""
    n_bytes: int
    """The memory for the pairs, or zero if memory is linear in the objects."""
    avoids_compiling: bool
    """Whether the distances come from NumPy, SciPy or RapidFuzz, and from no kernel."""
    tabulates_all: bool
    """Whether every distance is computed once, before anything else."""
    tabulates_distinct: bool
    """Whether the distances among the objects that move are computed once, after merging."""
    descent: Descent
    n_starts: int
    n_pilot: int
    """The objects on which starts are compared: all that move, or a sample."""
    searches_minima: bool
    """Whether the fit looks for objects that are trapped in a minimum of their own."""
    squeezes_random_starts: bool
    """Whether a random start has a spare axis, which is flattened gradually."""
    n_anchors: int | None
    """The objects that the model keeps for ``transform``, or None for all of them."""
    may_place_in_float32: bool
    estimates_stress: bool
    """Whether the reported stress may come from a sample of the pairs."""

    def with_distinct(self, n_distinct: int) -> "Plan":
        """Return this plan once the number of distinct objects is known. The route stays."""
        return make_plan(replace(self.sizes, n_distinct=n_distinct), self.settings)

    def check_memory(self) -> None:
        """Refuse, before any work, a fit that cannot hold its pairs."""
        if self.route is Route.KNOWN_PAIRS:
            request = f"A fit of {self.sizes.n_known_pairs:,} known pairs"
            check_fits(self.n_bytes, request, "Keep fewer pairs for each object.")
            return
        solver = "newton" if self.descent is Descent.NEWTON else "exact"
        remedy = "Use solver='sampled', whose memory is linear."
        if self.sizes.is_weighted and not self.settings.metric_mds:
            remedy = "With weights or missing pairs, only metric_mds=True needs less."
        check_fits(self.n_bytes, f"solver={solver!r} on {self.sizes.n_objects:,} objects", remedy)


def working_dtype(n_objects: int) -> DType:
    """Return the float type in which a descent on so many objects starts."""
    return np.float64 if is_small(n_objects) else np.float32


def count_start_landmarks(n_objects: int, n_axes: int) -> int | None:
    """Return the landmarks of a classical start, or None if it scales all the objects."""
    if is_small(n_objects):
        return None
    affordable = n_objects // OBJECTS_PER_START_LANDMARK
    n_landmarks = int(np.clip(affordable, MIN_START_LANDMARKS, MAX_START_LANDMARKS))
    return max(n_landmarks, 4 * n_axes)


def _bytes_for_all_pairs(sizes: Sizes, settings: Settings) -> int:
    bytes_per_pair = 8  # The solver's own table, which is float64 at most.
    if not settings.metric_mds:
        bytes_per_pair += 8  # The pair's rank, and the upper end of its disparity.
    if not sizes.is_cheap:
        bytes_per_pair += 8  # The distance itself, so that it is computed once.
    if sizes.is_weighted:
        bytes_per_pair += 8  # The weight.
    return count_pairs(sizes.n_objects) * bytes_per_pair


def _is_linear(sizes: Sizes, settings: Settings) -> bool:
    """Say whether the fit keeps its time and memory linear in the objects."""
    if settings.solver not in ("auto", "sampled"):
        return False
    if sizes.is_weighted and (sizes.is_graph or not settings.metric_mds):
        # These would need a sample, whose known pairs might not connect.
        return False
    if is_small(sizes.n_objects):
        return False
    if settings.solver == "sampled" or sizes.n_objects > MAX_EXACT_OBJECTS:
        return True
    return _bytes_for_all_pairs(sizes, settings) > MAX_AUTO_BYTES


def _lists_pairs(sizes: Sizes, settings: Settings) -> bool:
    """Say whether so few pairs are known that the fit works on the list of them."""
    n_known = sizes.n_known_pairs
    n_pairs = count_pairs(sizes.n_objects)
    if n_known is None or n_known == n_pairs or settings.solver == "newton":
        return False
    if sizes.has_fixed and n_known <= MAX_LISTED_WITH_FIXED:
        return True
    may_be_local = 2 * n_known <= MAX_LOCAL_PARTNERS * sizes.n_objects
    return n_known <= (MAX_LOCAL_SHARE if may_be_local else MAX_LISTED_SHARE) * n_pairs


def _choose_route(sizes: Sizes, settings: Settings, is_linear: bool) -> tuple[Route, int]:
    """Return the route, and the number of objects that its descent moves."""
    n_objects = sizes.n_objects
    if _lists_pairs(sizes, settings):
        return Route.KNOWN_PAIRS, n_objects
    if not is_linear or sizes.is_weighted:
        return Route.ALL_OBJECTS, n_objects
    if sizes.is_graph:
        return Route.PIVOTS, int(np.clip(PIVOT_PAIRS // n_objects, MIN_PIVOTS, MAX_PIVOTS))
    # Mini-batches take some 10,000 distances an object, which only cheap ones can afford.
    affords_batches = sizes.is_cheap and settings.metric_mds
    if n_objects <= (MAX_EXACT_OBJECTS if affords_batches else SAMPLE_SIZE):
        return Route.ALL_OBJECTS, n_objects
    return Route.SAMPLE, SAMPLE_SIZE


def _choose_descent(settings: Settings, n_moving: int, wants_batches: bool) -> Descent:
    if settings.solver == "newton":
        return Descent.NEWTON
    if is_small(n_moving):
        return Descent.NUMPY
    if not settings.metric_mds:
        return Descent.ALTERNATING
    return Descent.MINI_BATCH if wants_batches else Descent.LBFGS


def _count_starts(settings: Settings, n_moving: int) -> int:
    """Return ``n_init``; for "auto", as many starts as a small fixed amount of work allows."""
    if not isinstance(settings.n_init, str):
        return settings.n_init
    if settings.user_gave_start or settings.solver == "newton":
        return 1
    if settings.metric_mds:
        budget = METRIC_START_BUDGET
        overhead = METRIC_START_OVERHEAD
    else:
        budget = NONMETRIC_START_BUDGET
        overhead = NONMETRIC_START_OVERHEAD
    cost_per_start = count_pairs(n_moving) + overhead
    return max(1, int(budget * settings.share) // cost_per_start)


def _count_pilot(n_moving: int) -> int:
    if n_moving <= MAX_OBJECTS_WITHOUT_PILOT:
        return n_moving
    return int(np.clip(n_moving // OBJECTS_PER_PILOT_OBJECT, MIN_PILOT_SIZE, MAX_PILOT_SIZE))


def _count_anchors(sizes: Sizes, route: Route) -> int | None:
    n_objects = sizes.n_objects
    if route is Route.SAMPLE:
        return int(np.clip(PLACING_PAIRS // n_objects, MIN_ANCHORS, MAX_ANCHORS))
    # A new object with gaps may know any of the fitted ones, and no other.
    if route is Route.ALL_OBJECTS and n_objects > MAX_EXACT_OBJECTS and not sizes.is_weighted:
        return MAX_EXACT_OBJECTS
    return None


def make_plan(sizes: Sizes, settings: Settings) -> Plan:
    """Return the plan for data of these sizes."""
    is_linear = _is_linear(sizes, settings)
    route, n_laid_out = _choose_route(sizes, settings, is_linear)
    n_moving = sizes.n_distinct or n_laid_out
    descent = _choose_descent(settings, n_moving, is_linear and route is Route.ALL_OBJECTS)

    # A graph's fit makes its own table, from one search a node.
    is_costly = not sizes.is_compiled and not sizes.is_graph
    reads_pairs_often = route is Route.SAMPLE or not settings.metric_mds
    # A user's start keeps its minimum, and Sammon's iteration is run as he gave it.
    keeps_minimum = settings.user_gave_start or descent is Descent.NEWTON
    has_many_ranks = not settings.metric_mds and count_pairs(sizes.n_objects) > MAX_MEASURED_RANKS
    n_bytes = 0 if is_linear else _bytes_for_all_pairs(sizes, settings)
    if route is Route.KNOWN_PAIRS and sizes.n_known_pairs is not None:
        n_bytes = BYTES_A_LISTED_PAIR * sizes.n_known_pairs
    return Plan(
        sizes=sizes,
        settings=settings,
        route=route,
        n_laid_out=n_laid_out,
        n_bytes=n_bytes,
        avoids_compiling=is_small(sizes.n_objects),
        tabulates_all=is_small(sizes.n_objects) or (is_costly and not is_linear),
        tabulates_distinct=is_costly and is_linear and reads_pairs_often,
        descent=descent,
        n_starts=_count_starts(settings, n_moving),
        n_pilot=_count_pilot(n_moving),
        searches_minima=not keeps_minimum and settings.n_components <= MAX_TRAPPING_AXES,
        # A squeeze leads towards the metric map, and few ranked objects need starts that differ.
        squeezes_random_starts=settings.metric_mds or n_moving > MAX_UNSQUEEZED_OBJECTS,
        n_anchors=_count_anchors(sizes, route),
        may_place_in_float32=sizes.n_objects > MAX_FLOAT64_ANCHORS,
        estimates_stress=is_linear or has_many_ranks,
    )


def plan_fit(
    space: Space, settings: Settings, weights: Space | None = None, has_fixed: bool = False
) -> Plan:
    """Return the plan for a space, refusing one that cannot fit in memory."""
    plan = make_plan(Sizes.of(space, weights, has_fixed), settings)
    plan.check_memory()
    return plan


def plan_subset(table: Space, settings: Settings) -> Plan:
    """Return the plan for landmarks or pivots, all of whose distances are in a table already."""
    return plan_fit(table, replace(settings, solver="exact"))
