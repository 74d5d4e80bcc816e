"""Read a utility's records, which have a row for each meter, as a GIS or a billing system exports them.

`sheet` reads a file as text, `columns` finds the role of each column, and `table` turns the rows into records.
"""
