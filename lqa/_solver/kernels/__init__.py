"""Compiled inner loops. Each compiles on first use and is cached on disk."""
