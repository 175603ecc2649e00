"""Choosing the objects that a descent moves."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._runtime.sampling import importance_sample
from .._runtime.types import Array
from .._spaces.tables import as_table
from .duplicates import find_duplicates
from .plan import Plan, Route
from .problem import Problem


class Distinct(NamedTuple):
    """The objects that the descent moves: all or a sample, with duplicates as one."""

    problem: Problem
    rows: Array
    """Their row numbers in the whole space, of shape (n_distinct,)."""
    inverse: Array
    """Which of them stands for each object, or for each object of the sample."""
    is_lossless: bool
    """Whether every object of the whole is at distance zero from one that stands for it."""


def _draw_sample(whole: Problem, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return some rows in order, and their chances. Fixed and free objects each get a sample."""
    importance = whole.importance()
    if whole.is_fixed is None:
        return importance_sample(importance, size, rng)
    chances = np.zeros(whole.space.n)
    for is_member in whole.is_fixed, ~whole.is_fixed:
        members = np.flatnonzero(is_member)
        drawn, chance = importance_sample(importance[members], size, rng)
        chances[members[drawn]] = chance
    rows = np.flatnonzero(chances)
    return rows, chances[rows]


def _led_by_fixed(first_equal: Array, is_fixed: Array) -> Array:
    """Return groups of duplicates in which fixed objects stand alone, and free ones join one."""
    fixed_rows = np.flatnonzero(is_fixed)
    leaders = np.arange(len(first_equal))
    leaders[first_equal[fixed_rows]] = fixed_rows
    first_equal = leaders[first_equal]
    first_equal[fixed_rows] = fixed_rows
    return first_equal


def choose_distinct(
    whole: Problem, merge_radius: float, plan: Plan, rng: np.random.Generator
) -> Distinct:
    """Draw the sample, if the plan has one, and merge duplicates."""
    problem = whole
    rows = np.arange(whole.space.n)
    if whole.weighted:
        # Even equal objects then differ in their pairs.
        return Distinct(whole, rows, rows, is_lossless=True)
    if plan.route is Route.SAMPLE:
        rows, chance = _draw_sample(whole, plan.n_laid_out, rng)
        problem = whole.take(rows, whole.mass[rows] / chance)

    first_equal = find_duplicates(problem.space, merge_radius)
    if problem.is_fixed is not None:
        first_equal = _led_by_fixed(first_equal, problem.is_fixed)
    kept, inverse = np.unique(first_equal, return_inverse=True)
    is_lossless = plan.route is not Route.SAMPLE
    if len(kept) < len(rows):
        merged = np.flatnonzero(first_equal != np.arange(len(rows)))
        if is_lossless:
            is_lossless = not problem.space.paired(merged, first_equal[merged]).any()
        problem = problem.take(kept, np.bincount(inverse, problem.mass))
    if plan.tabulates_distinct:
        problem = replace(problem, space=as_table(problem.space))
    return Distinct(problem, rows[kept], inverse, is_lossless)
