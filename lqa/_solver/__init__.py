"""The exact solver: proximal Newton on a loss plus a sum of blocks. It takes arrays, and knows no data or formulas.

`path` is the entry point; see docs/solver-method.md and docs/solver-parts.md. `blocks`, `design`, `loss`, `objective`,
`separation`, `sequence` and the dense and tied designs need only NumPy and SciPy. The other modules load numba,
so the layers above import them when an exact fit is first asked for.
"""
