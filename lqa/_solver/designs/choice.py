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
# A dense Gram matrix of this many products takes about as long as a call on codes.
_TINY_GRAM = 1e7
# The coded design forms the Gram matrix of all its columns at once. Wider matrices become sparse.
_MAX_CODED_COLUMNS = 3000
# Numbers alone are summed in parts from this many rows on, unless there are so many that a working set saves more.
_TALL, _MAX_NARROW_COLUMNS = 1 << 16, 100


def whole_design(x: CodedMatrix, how: Standardization) -> StandardizedDesign:
    """A design with every column working. An infinite norm makes a column zero."""
    design: StandardizedDesign
    if is_tiny(x):
        design = DenseDesign(x.toarray(), how)
    else:
        from lqa._solver.designs.coded import CodedDesign  # loads numba

        design = CodedDesign(x, how)
    design.work_on_all()
    return design


def is_tiny(x: Matrix) -> bool:
    """Whether a dense Gram matrix takes so little time that it is better than compiling the kernels for codes."""
    return x.shape[0] * x.shape[1] ** 2 <= _TINY_GRAM


def _is_written_out(x: CodedMatrix) -> bool:
    return x.shape[0] * x.shape[1] <= max(_SMALL, _NUMBERS_PER_CODE * x.size)


def _is_too_wide(x: CodedMatrix) -> bool:
    return x.shape[1] > min(_MAX_CODED_COLUMNS, x.shape[0])


def suits_parts(x: Matrix) -> bool:
    """Whether a GLM is faster as a sum over parts of the rows, though each pass then reads every column."""
    if isinstance(x, CodedMatrix) and not _is_written_out(x):
        return not _is_too_wide(x)
    return not hasattr(x, "nnz") and x.shape[0] >= _TALL and x.shape[1] <= _MAX_NARROW_COLUMNS


def design_for(x: Matrix, how: Standardization, deviation: Floats) -> StandardizedDesign:
    """`deviation` is each column's root mean square about its `mean`."""
    if isinstance(x, CodedMatrix):
        if _is_written_out(x):
            x = x.toarray()
        elif _is_too_wide(x):
            x = x.tocsc()
        else:
            from lqa._solver.designs.coded import CodedDesign  # loads numba

            return CodedDesign(x, how)
    x, mean = matrices.nearer_zero(x, how.mean, deviation)
    if not hasattr(x, "tocsc"):
        return DenseDesign(x, how._replace(mean=mean))
    from lqa._solver.designs.sparse import SparseDesign  # loads numba

    return SparseDesign(x, how._replace(mean=mean))
