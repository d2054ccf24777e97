"""Sets of genes in files: a set a line (GMT), a set a column (GMX), a row a member, or one list.

The content decides, not the file's name. Only what is a gene tells a description from a member, or
a line of names from a set, so the readers are told which words the experiment knows.
"""
