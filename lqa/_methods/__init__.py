"""Fitting methods: from a standardized problem to coefficients."""
