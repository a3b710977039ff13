"""Spec and table to arrays."""
