"""From a table's file to its cells, as text."""
