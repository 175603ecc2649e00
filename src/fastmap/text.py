"""Texts as bit codes (Carlotto 1994, section 7)."""

from ._text.coder import SurrogateCoder

__all__ = ["SurrogateCoder"]
