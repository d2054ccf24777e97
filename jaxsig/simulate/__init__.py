"""Experiments whose truth is known."""

from jaxsig.simulate.tables import knockdown, mock_split, spike

__all__ = ["knockdown", "mock_split", "spike"]
