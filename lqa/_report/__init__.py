"""Printing and plots. They only read results."""
