"""The exact solver: proximal Newton on deviance/2 plus a sum of blocks. It knows no formulas or frames.

`blocks`, `designs` and `irls` need only NumPy and SciPy. The other modules load numba, so the layers above
import them when an exact fit is first asked for.
"""
