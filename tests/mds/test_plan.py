"""The specification of a stress fit: what each size and setting leads to."""

from dataclasses import FrozenInstanceError, fields

import numpy as np
import pytest

from fastmap._losses.stress import Stress
from fastmap._mds.plan import Descent, Route, Sizes, make_plan, plan_fit, working_dtype
from fastmap._mds.settings import Settings
from fastmap._spaces.rows.dense import DenseSpace
from fastmap._spaces.strings import StringSpace
from fastmap._spaces.tables import TableSpace

WIDE = {"is_cheap": False}
COSTLY = {"is_cheap": False, "is_compiled": False}
GRAPH = {**COSTLY, "is_graph": True}
WEIGHTED = {"is_weighted": True}
SAMPLED = {"solver": "sampled"}
EXACT = {"solver": "exact"}
NEWTON = {"solver": "newton"}
RANKS = {"metric_mds": False}
OWN_START = {"init": np.zeros((1, 2))}


def plan_of(n_objects, given):
    size_names = {field.name for field in fields(Sizes)}
    sizes = {name: value for name, value in given.items() if name in size_names}
    settings = {name: value for name, value in given.items() if name not in size_names}
    defaults = {"n_components": 2, "loss": Stress(), "n_init": "auto"}
    return make_plan(Sizes(n_objects, **sizes), Settings(**defaults | settings))


@pytest.mark.parametrize(
    ("n_objects", "given", "route", "descent", "n_laid_out"),
    [
        (300, {}, Route.ALL_OBJECTS, Descent.NUMPY, 300),
        (300, RANKS | WEIGHTED, Route.ALL_OBJECTS, Descent.NUMPY, 300),
        (300, NEWTON, Route.ALL_OBJECTS, Descent.NEWTON, 300),
        (301, {}, Route.ALL_OBJECTS, Descent.LBFGS, 301),
        (10_000, {}, Route.ALL_OBJECTS, Descent.LBFGS, 10_000),
        (10_001, {}, Route.SAMPLE, Descent.LBFGS, 4096),
        (10_001, EXACT, Route.ALL_OBJECTS, Descent.LBFGS, 10_001),
        (10_001, NEWTON, Route.ALL_OBJECTS, Descent.NEWTON, 10_001),
        # "auto" holds at most 500 MB.
        (7906, COSTLY, Route.ALL_OBJECTS, Descent.LBFGS, 7906),
        (7907, COSTLY, Route.SAMPLE, Descent.LBFGS, 4096),
        (7906, WEIGHTED, Route.ALL_OBJECTS, Descent.LBFGS, 7906),
        (7907, WEIGHTED, Route.ALL_OBJECTS, Descent.MINI_BATCH, 7907),
        (7907, RANKS, Route.SAMPLE, Descent.ALTERNATING, 4096),
        # "sampled" promises linear memory, by whichever means suits the size.
        (300, SAMPLED, Route.ALL_OBJECTS, Descent.NUMPY, 300),
        (301, SAMPLED, Route.ALL_OBJECTS, Descent.MINI_BATCH, 301),
        (2000, SAMPLED | {"n_distinct": 300}, Route.ALL_OBJECTS, Descent.NUMPY, 2000),
        (10_000, SAMPLED, Route.ALL_OBJECTS, Descent.MINI_BATCH, 10_000),
        (10_001, SAMPLED, Route.SAMPLE, Descent.LBFGS, 4096),
        (4096, SAMPLED | WIDE, Route.ALL_OBJECTS, Descent.MINI_BATCH, 4096),
        (4097, SAMPLED | WIDE, Route.SAMPLE, Descent.LBFGS, 4096),
        (20_000, WEIGHTED, Route.ALL_OBJECTS, Descent.MINI_BATCH, 20_000),
        # Ranks.
        (301, RANKS, Route.ALL_OBJECTS, Descent.ALTERNATING, 301),
        (4097, RANKS | SAMPLED, Route.SAMPLE, Descent.ALTERNATING, 4096),
        (20_000, RANKS | WEIGHTED, Route.ALL_OBJECTS, Descent.ALTERNATING, 20_000),
        # Graphs.
        (7906, GRAPH, Route.ALL_OBJECTS, Descent.LBFGS, 7906),
        (7907, GRAPH, Route.PIVOTS, Descent.LBFGS, 1024),
        (100_000, GRAPH, Route.PIVOTS, Descent.LBFGS, 400),
        (10**6, GRAPH, Route.PIVOTS, Descent.NUMPY, 96),
        (9000, GRAPH | WEIGHTED, Route.ALL_OBJECTS, Descent.LBFGS, 9000),
    ],
)
def test_route_and_descent(n_objects, given, route, descent, n_laid_out):
    plan = plan_of(n_objects, given)
    assert (plan.route, plan.descent, plan.n_laid_out) == (route, descent, n_laid_out)


@pytest.mark.parametrize(
    ("n_objects", "n_known_pairs", "given", "is_listed"),
    [
        (1001, 50_050, {}, True),  # A tenth of the pairs.
        (1001, 50_051, {}, False),
        (1001, 50_050, NEWTON, False),
        (1001, 50_050, EXACT | RANKS, True),
        (201, 4020, {}, True),  # Forty partners each.
        (201, 4021, {}, False),
        (61, 610, {}, True),  # A third of the pairs.
        (61, 611, {}, False),
        (61, 1829, {"has_fixed": True}, True),
        (61, 1830, {"has_fixed": True}, False),  # All of them.
        (500, 2**16 + 1, {"has_fixed": True}, False),
    ],
)
def test_few_known_pairs_are_fitted_as_a_list(n_objects, n_known_pairs, given, is_listed):
    plan = plan_of(n_objects, WEIGHTED | given | {"n_known_pairs": n_known_pairs})
    assert (plan.route is Route.KNOWN_PAIRS) == is_listed


@pytest.mark.parametrize(
    ("field", "n_objects", "given", "expected"),
    [
        ("n_bytes", 1001, {}, 8 * 500_500),
        ("n_bytes", 1001, RANKS | COSTLY | WEIGHTED, 32 * 500_500),
        ("n_bytes", 1001, SAMPLED, 0),
        ("avoids_compiling", 300, {}, True),
        ("avoids_compiling", 301, {"n_distinct": 20}, False),
        ("tabulates_all", 300, {}, True),
        ("tabulates_all", 1000, WIDE, False),
        ("tabulates_all", 1000, COSTLY, True),
        ("tabulates_all", 1000, COSTLY | SAMPLED, False),
        ("tabulates_distinct", 1000, COSTLY | SAMPLED, False),
        ("tabulates_distinct", 1000, COSTLY | SAMPLED | RANKS, True),
        ("tabulates_distinct", 20_000, COSTLY, True),
        ("n_starts", 20, {}, 11),
        ("n_starts", 20, {"share": 0.5}, 5),
        ("n_starts", 20, RANKS, 115),
        ("n_starts", 600, {}, 1),
        ("n_starts", 600, {"n_distinct": 20}, 11),
        ("n_starts", 600, {"n_init": 7}, 7),
        ("n_starts", 20, OWN_START, 1),
        ("n_starts", 20, NEWTON, 1),
        ("n_pilot", 512, {}, 512),
        ("n_pilot", 513, WEIGHTED, 320),
        ("n_pilot", 1500, {}, 500),
        ("n_pilot", 10**6, {}, 640),
        ("searches_minima", 1000, {"n_components": 3}, True),
        ("searches_minima", 1000, {"n_components": 4}, False),
        ("searches_minima", 1000, OWN_START, False),
        ("searches_minima", 1000, NEWTON, False),
        ("squeezes_random_starts", 100, {}, True),
        ("squeezes_random_starts", 100, RANKS, False),
        ("squeezes_random_starts", 101, RANKS, True),
        ("n_anchors", 10_000, {}, None),
        ("n_anchors", 10_001, EXACT, 10_000),
        ("n_anchors", 10_001, WEIGHTED, None),
        ("n_anchors", 10_001, {}, 1024),
        ("n_anchors", 2**17, {}, 512),
        ("n_anchors", 10**6, {}, 448),
        ("may_place_in_float32", 64, {}, False),
        ("may_place_in_float32", 65, {}, True),
        ("estimates_stress", 10_000, {}, False),
        ("estimates_stress", 1000, SAMPLED, True),
        ("estimates_stress", 5793, RANKS, False),
        ("estimates_stress", 5794, RANKS, True),
    ],
)
def test_the_other_choices(field, n_objects, given, expected):
    assert getattr(plan_of(n_objects, given), field) == expected


def test_the_float_type():
    assert working_dtype(300) is np.float64
    assert working_dtype(301) is np.float32


def test_sizes_are_read_from_the_space():
    settings = Settings(2, Stress())
    rows = DenseSpace(np.zeros((9000, 1)))
    assert plan_fit(rows, settings).descent is Descent.LBFGS
    chain = TableSpace(np.where(np.abs(np.subtract.outer(*2 * [range(50)])) < 2, 1.0, np.nan))
    chain.has_missing = True
    assert plan_fit(chain, settings).sizes.n_known_pairs == 49
    assert plan_fit(StringSpace(["a"] * 9000), settings).route is Route.SAMPLE


def test_merging_duplicates_keeps_the_route():
    plan = plan_of(20_000, {})
    merged = plan.with_distinct(30)
    assert (merged.route, merged.n_anchors) == (plan.route, plan.n_anchors)
    assert merged.n_starts > plan.n_starts
    with pytest.raises(FrozenInstanceError):
        plan.route = Route.ALL_OBJECTS
