"""Text files and workbooks as typed columns; ids, joins and gene sets."""
