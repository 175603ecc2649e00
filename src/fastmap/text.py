"""Texts as bit codes (Carlotto 1994, section 7)."""

from ._base.naming import export as _export
from ._text.coder import SurrogateCoder

__all__ = ["SurrogateCoder"]

_export(__name__)
