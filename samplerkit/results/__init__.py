"""`Result`, and its diagnostics, tables, plots and files."""
