"""Everything that does not depend on the question."""
