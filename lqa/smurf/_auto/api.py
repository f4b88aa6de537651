"""`glmsmurf_auto`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from lqa._core.distributed import refuse_distributed
from lqa._core.messages import check_count, ignoring_underflow
from lqa._core.rrandom import Seed
from lqa._export.tariff.tariff import Tariff
from lqa._families.constructors import FamilyLike, as_family
from lqa._formula.matrix import RowArguments, table_of
from lqa._report.calls import describe_call
from lqa._selection.parallel import progress_bar, worker_count
from lqa.smurf._auto.pairs import MAX_FAILURES
from lqa.smurf._auto.predictors import first_draft
from lqa.smurf._auto.search import FormulaSearch
from lqa.smurf._control import Options
from lqa.smurf._fitter import fit_source
from lqa.smurf._fixed import FixedTables
from lqa.smurf._formula import formula_source
from lqa.smurf._result import SmurfFit


@ignoring_underflow
def glmsmurf_auto(
    formula: str,
    family: FamilyLike,
    data: Any,
    *,
    weights: Any = None,
    offset: Any = None,
    pairs: int = 10,
    monotone: Mapping[str, str] | None = None,
    fixed: Tariff | None = None,
    fold_groups: Any = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> SmurfFit:
    """Build a readable model from a plain formula: choose each predictor's term, add pairs, and tune them.

    A number becomes a curve ("trend"), a factor gets credibility ("ridge"), and ordered levels are
    merged ("flasso"). Missing values get their own effect. Predictors that do nothing are left out.

    Parameters
    ----------
    formula : str
        Like ``"claims ~ . - expo + offset(log(expo))"``. A ``p()`` term is kept as written, and
        ``a:b`` is a table.
    family : Family, function or str
        That of a GLM, or "cox".
    data : data frame or dict
        The formula's columns, in memory.
    weights, offset, fixed, n_jobs, progress
        As for `glmsmurf`. A dot leaves out the columns of fixed tables.
    pairs : int
        The most interactions to add. Each must predict held-out rows better.
    monotone : dict, optional
        "increasing" or "decreasing", by predictor. Such a predictor joins no pair.
    fold_groups : array_like or str, optional
        Labels of rows that belong together, like the years of a policy, or the name of their
        column. They are held out together, and cross-validation may then raise λ. Rows that
        are plainly repeated are so treated in any case, with a warning.
    random_state : int, numpy.random.Generator or RRandom, optional
        The source of the folds.

    Returns
    -------
    SmurfFit
        The fit, to read with `rating_table` and `plot_effects`. Its `formula` states what was
        chosen, and ``glmsmurf(fit.formula, family, data, pen_weights="reml", lambda_=fit.lambda_)``
        fits it again, given the same `weights`, `offset` and `fixed`.

    Examples
    --------
    >>> from lqa import RRandom
    >>> from lqa.smurf import glmsmurf_auto
    >>> rng = RRandom(1)
    >>> data = {"age": rng.runif(500, 18, 80), "noise": rng.rnorm(500)}
    >>> data["y"] = abs(data["age"] - 40) + rng.rnorm(500, sd=5)
    >>> glmsmurf_auto("y ~ .", "gaussian", data, random_state=0).formula
    'y ~ p(age, pen="trend", missing="level")'
    """
    remedy = "Run it on a sample, and pass the fit's formula to glmsmurf with pen_weights='reml'."
    refuse_distributed("glmsmurf_auto", data, remedy=remedy)
    pairs, rules = check_count("pairs", pairs, 0), as_family(family, may_estimate=True)
    worker_count(n_jobs)
    rows = RowArguments(weights, offset, fixed=FixedTables.of(fixed, rules, data))
    search, taken = FormulaSearch(rules, data, rows, random_state, n_jobs), rows.fixed.columns if rows.fixed else ()
    draft = first_draft(formula, table_of(data, rules), monotone, fold_groups, search.weighted_rows, taken)
    shown = {"weights": weights, "offset": offset, "pairs": pairs, "monotone": monotone, "fold_groups": fold_groups}
    call = describe_call("glmsmurf_auto", formula, family=family, data=data, **shown, fixed=fixed)
    offered = [":".join(term.names) for term in draft.terms if term.may_drop]
    with progress_bar(progress, 2 + (pairs and pairs + MAX_FAILURES)) as advance:
        draft, lambda_, groups, control = search.run(draft, pairs, fold_groups, advance)
        source = formula_source(draft.text, rules, data, search.rows)
        options = Options(None, lambda_, (0.0, 0.0), "reml", control, groups, random_state, n_jobs, False)
        fit = fit_source(source, options, call, offered)
        advance(1)
    return fit
