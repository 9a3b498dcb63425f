"""Maps, tables, figures and the report. Internal."""
