"""Folds, losses, cross-validation and paths."""
