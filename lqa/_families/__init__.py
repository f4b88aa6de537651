"""Links, families, and their losses for the exact solver."""
