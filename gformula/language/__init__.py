"""Text to Spec and back. Nothing here knows a table."""
