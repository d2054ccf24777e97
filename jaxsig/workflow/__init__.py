"""Labelled data in, a table and a summary out. Private to jaxsig."""
