"""From formulas to matrices, and from questions to contrasts."""
