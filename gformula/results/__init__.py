"""A finished analysis as tables, rules and diagnostics, in the names and units of the data."""
