"""The kinds of term, each a class with its columns, penalty, weights and table."""

from lqa.smurf._terms.base import PenalizedTerm
from lqa.smurf._terms.fused import AllPairs, Chain, Graph
from lqa.smurf._terms.grid import FusedGrid
from lqa.smurf._terms.shrinking import GroupLasso, Lasso, Ridge, Unpenalized
from lqa.smurf._terms.table import PairTable
from lqa.smurf._terms.trend import Trend

KINDS: dict[str, type[PenalizedTerm]] = {
    kind.pen: kind
    for kind in (Unpenalized, Lasso, GroupLasso, Chain, AllPairs, Graph, FusedGrid, Trend, Ridge, PairTable)
}
