"""From a spec and a table to arrays."""
