"""A result in words, in plots and as a page."""

__all__ = []
