"""The table, the summary, and what the plots need."""
