"""Specs and fits as text, pages and plots."""
