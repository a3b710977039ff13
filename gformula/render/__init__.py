"""Specs inside documents: Markdown reports and notebook cells."""
