"""A kernel's fingerprint changes with all that it is compiled from, and with nothing else."""

import pytest

from fastmap._runtime import jit
from fastmap._runtime.compiler.fingerprint import fingerprint

SOURCE = """
from typing import NamedTuple
import numpy as np
from numpy import sin as wave
from fastmap._runtime.jit import helper, jit, kernel_method

FACTORS = (2, 0.5)
TABLE = np.arange(2000)
UNUSED = 7
apply = kernel_method("toy_apply")

class Base(NamedTuple):
    first: float
    second: float = 4.0

    def toy_apply(self, x):
        return x - self.first

    def in_python(self):
        return "unused"

class Rule(Base):
    pass

@helper(strict=False)
def scaled(x, shift=10):
    return wave(x) * FACTORS[0] + shift

@jit(allocates=False)
def inner(x):
    return sum([TABLE[i] + 11 for i in range(x)])

def kernel(x):
    return apply(Rule(1.0), scaled(x) + inner(x))
"""


@pytest.fixture
def fingerprint_of(monkeypatch):
    monkeypatch.setattr(jit, "HELPERS", set())
    monkeypatch.setattr(jit, "METHOD_CALLERS", set())

    def load(source):
        module = {"__name__": "toy"}
        exec(source, module)
        return fingerprint(module["kernel"])

    return load


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("(2, 0.5)", "(2.0, 0.5)"),
        ("arange(2000)", "arange(2000) % 1999"),
        ("sin as", "cos as"),
        ("x - self.first", "x + self.first"),
        ("x - self.first", "x - self.second"),
        ("= 4.0", "= 5.0"),
        ("strict=False", "strict=True"),
        ("allocates=False", "allocates=True"),
        ("shift=10", "shift=20"),
        ("+ 11", "+ 12"),
        ("TABLE[i]", "TABLE[-i]"),
    ],
)
def test_what_the_kernel_uses_counts(fingerprint_of, old, new):
    assert fingerprint_of(SOURCE.replace(old, new)) != fingerprint_of(SOURCE)


@pytest.mark.parametrize(
    ("old", "new"), [("= 7", "= 8"), ('"unused"', "None"), ("def kernel", "# Why.\ndef kernel")]
)
def test_the_rest_of_its_file_does_not(fingerprint_of, old, new):
    assert old in SOURCE
    assert fingerprint_of(SOURCE.replace(old, new)) == fingerprint_of(SOURCE)
