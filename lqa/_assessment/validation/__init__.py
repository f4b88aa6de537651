"""Judging a whole way of fitting, by repeating it without each fold."""
