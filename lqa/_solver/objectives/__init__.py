"""The objectives: with the rows together, in parts, from a Gram matrix, and with tied coefficients."""
