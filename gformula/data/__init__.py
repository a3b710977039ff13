"""Users' tables and data files."""
