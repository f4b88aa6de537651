"""`glmsmurf_auto`: from a plain formula to an explicit one, and its fit."""
