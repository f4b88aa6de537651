"""Judging models on new rows."""
