"""Checks on the arguments of public functions."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from .types import Seed


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Require a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, got {value}.")


def check_count_or_auto(name: str, value: Any) -> None:
    """Require "auto", or a whole number of at least 1."""
    if not isinstance(value, str):
        check_count(name, value)
    elif value != "auto":
        raise ValueError(f"{name} must be 'auto' or an integer, got {value!r}.")


def check_real(name: str, value: Any, least: float = 0.0, *, finite: bool = True) -> None:
    """Require a number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    is_in_range = float(value) >= least  # False for NaN.
    if not is_in_range or (finite and math.isinf(value)):
        kind = "a finite number" if finite else "a number"
        raise ValueError(f"{name} must be {kind} of at least {least:g}, got {value}.")


def check_positive(name: str, value: Any) -> None:
    """Require a finite number above zero."""
    check_real(name, value)
    if value == 0:
        raise ValueError(f"{name} must be above zero.")


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Require one of some names."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, got {value!r}.")


def check_switch(name: str, value: Any) -> None:
    """Require True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")


def make_rng(random_state: Seed) -> np.random.Generator:
    """Return a generator for ``random_state``; None never uses NumPy's global one."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1))
    if random_state is not None and not isinstance(random_state, np.random.Generator):
        check_count("random_state", random_state, least=0)
    return np.random.default_rng(random_state)
