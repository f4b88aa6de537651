"""A model as one SQL expression. NULL stands for NumPy's NaN throughout."""
