"""The kinds of term, each a class with its columns, penalty, weights and table."""

from lqa.smurf._terms.base import Term
from lqa.smurf._terms.fused import AllPairs, Chain, Graph
from lqa.smurf._terms.grid import Grid
from lqa.smurf._terms.shrinking import GroupLasso, Lasso, Ridge, Unpenalized
from lqa.smurf._terms.table import PairTable
from lqa.smurf._terms.trend import Trend

KINDS: dict[str, type[Term]] = {
    kind.pen: kind for kind in (Unpenalized, Lasso, GroupLasso, Chain, AllPairs, Graph, Grid, Trend, Ridge, PairTable)
}
