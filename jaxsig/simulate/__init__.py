"""Experiments whose truth is known."""

from jaxsig.simulate.papers import (
    hidden_markov,
    latin_square,
    shifted_means,
    strong_signals,
    tail_mixture,
    two_groups,
)
from jaxsig.simulate.tables import knockdown, mock_split, screen, spike

__all__ = [
    "hidden_markov",
    "knockdown",
    "latin_square",
    "mock_split",
    "screen",
    "shifted_means",
    "spike",
    "strong_signals",
    "tail_mixture",
    "two_groups",
]
