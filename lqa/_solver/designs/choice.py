"""Which design serves a matrix best. The user sets nothing."""

from lqa._core import matrices
from lqa._core.coded import CodedMatrix
from lqa._core.types import Floats, Matrix
from lqa._solver.designs.dense import DenseDesign
from lqa._solver.designs.standardized import Standardization, StandardizedDesign

# Codes are written out if that takes at most this many numbers, or this many for each stored one:
# dense products are then the faster.
_SMALL = 1 << 19
_NUMBERS_PER_CODE = 2
# The coded design forms the Gram matrix of all its columns at once. Wider matrices become sparse.
_MAX_CODED_COLUMNS = 3000


def coded_design(x: CodedMatrix, how: Standardization) -> StandardizedDesign:
    """With every column working. An infinite norm makes a column zero."""
    from lqa._solver.designs.coded import CodedDesign  # loads numba

    design = CodedDesign(x, how)
    design.work_on_all()
    return design


def design_for(x: Matrix, how: Standardization, deviation: Floats) -> StandardizedDesign:
    """`deviation` is each column's root mean square about its `mean`."""
    if isinstance(x, CodedMatrix):
        if x.shape[0] * x.shape[1] <= max(_SMALL, _NUMBERS_PER_CODE * x.size):
            x = x.toarray()
        elif x.shape[1] > min(_MAX_CODED_COLUMNS, x.shape[0]):
            x = x.tocsc()
        else:
            from lqa._solver.designs.coded import CodedDesign  # loads numba

            return CodedDesign(x, how)
    x, mean = matrices.nearer_zero(x, how.mean, deviation)
    if not hasattr(x, "tocsc"):
        return DenseDesign(x, how._replace(mean=mean))
    from lqa._solver.designs.sparse import SparseDesign  # loads numba

    return SparseDesign(x, how._replace(mean=mean))
