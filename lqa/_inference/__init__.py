"""Inference on a selected structure, from rows that took no part in the selection."""
