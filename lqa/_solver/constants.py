"""The constants that Python's code and the kernels share."""

# An inner solve goes to this share of what its Newton step aims for, and leaves the rest to the Hessian's error.
SHARE_OF_TOLERANCE = 0.3
# An old Hessian is kept while each step leaves less than this share of the residual.
SLOW_CONTRACTION = 0.25
# A penalty of a path may take this many steps, or the fewest that any took with the same Hessian. More count as wasted.
LEAST_STEPS = 2
# The predictor step extrapolates from this many solutions. More follow a curve better, and a kink worse.
N_WARM_STARTS = 4
# It extrapolates by less than this many times the last step.
MAX_EXTRAPOLATION = 2.0
# Added to the Hessian's diagonal, in proportion. It shortens steps along directions that the data do not determine,
# and leaves the optimum where it is.
LASSO_DAMPING = 1e-12
STRUCTURED_DAMPING = 1e-10
# A column without curvature gets this share of that in the null model.
CURVATURE_FLOOR = 1e-14
# The tolerance is at most this share of the penalty's subgradient, or a weak penalty would not be seen at all.
SHARE_OF_SUBGRADIENT = 1e-3
# Round-off allows no finer one.
FINEST_TOLERANCE = 1e-14
# A zero may leave the working set if its gradient is below this share of its limit.
INACTIVE_SHARE = 0.9

# The kinds of GLM that kernels know.
LEAST_SQUARES, LOGIT, POISSON, GAMMA = range(4)
# Beyond this, exp is cut off.
MAX_EXPONENT = 700.0
