"""One definition a loss, and the measures that sum them.

Kernels import the losses from here, so that their cache depends on every one.
"""

from .base import Loss, Separation, pair_stiffness, pair_term, separation
from .kamada_kawai import KamadaKawai
from .kruskal import Kruskal
from .sammon import Sammon
from .sstress import SStress
from .stress import Stress

__all__ = [
    "LOSSES",
    "KamadaKawai",
    "Kruskal",
    "Loss",
    "SStress",
    "Sammon",
    "Separation",
    "Stress",
    "pair_stiffness",
    "pair_term",
    "separation",
]

LOSSES: dict[str, type[Loss]] = {kind.name: kind for kind in (Stress, SStress, Sammon, KamadaKawai)}
"""The losses by the names that parameters and saved models use."""
