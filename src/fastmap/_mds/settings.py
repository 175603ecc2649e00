"""What the user asked of a stress fit."""

from dataclasses import dataclass

from .._losses.base import Loss
from .._runtime.types import Array


@dataclass(frozen=True)
class Settings:
    """The estimators' parameters of the same names. `plan.py` decides what they lead to."""

    n_components: int
    loss: Loss
    solver: str = "auto"
    metric_mds: bool = True
    init: str | Array = "classical"
    """The name of a start, or the user's own, of shape (n_objects, n_components)."""
    n_init: int | str = 1
    max_iter: int = 1000
    tol: float = 1e-5
    share: float = 1.0
    """This fit's part of the work of ``n_init="auto"``, which a graph's components share."""
    is_fixed: Array | None = None
    """Which objects stay exactly where the layout ``init`` has them, of shape (n_objects,)."""

    @property
    def user_gave_start(self) -> bool:
        """Say whether ``init`` is a layout, whose minimum and orientation the fit then keeps."""
        return not isinstance(self.init, str)
