"""Type aliases."""

from typing import Any, TypeAlias, TypeVar

from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a dense array, a SciPy CSC matrix or a CodedMatrix
T = TypeVar("T")
