"""scikit-learn estimators. They need the `sklearn` extra."""

import contextlib
import copy
import numbers
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from lqa._methods.method import keywords_of

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.metrics import accuracy_score, r2_score
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("lqa.sklearn needs scikit-learn 1.7 or later: install the 'sklearn' extra.") from error

from lqa._core.matrices import dense
from lqa._core.messages import reject_unknown_keywords, warn_of_unused
from lqa._core.types import Floats
from lqa._data.arrays import as_matrix, as_weights, check_finite
from lqa._data.dataset import Dataset, matrix_dataset
from lqa._data.factors import level_label
from lqa._data.from_formulaic import is_formula_object, unwrapped
from lqa._data.labels import labelled
from lqa._data.model_matrices import check_built_alike
from lqa._data.response import class_values
from lqa._data.tables import Table, index_of, is_table, warn_of_other_order
from lqa._export.holder import model_of
from lqa._families.constructors import as_family, multinomial
from lqa._families.family import for_users
from lqa._families.rules import FamilyRules
from lqa._fitting.default import lqa_default
from lqa._formula.objects.matrices import with_spec_of
from lqa._methods.registry import as_method
from lqa._penalties.registry import PenaltyFamily, as_given
from lqa._report.calls import describe_call
from lqa._selection.cv import cv_lqa
from lqa._selection.losses import as_loss, dev_loss, gcv_loss

__all__ = ["LQAClassifier", "LQARegressor"]

# The arguments of cv_lqa that an estimator sets itself, and where its user does.
_SET_ELSEWHERE = {
    "weights": "fit's sample_weight",
    "offset": "fit's offset",
    "lambda_candidates": "lambda_",
    "penalty_family": "penalty",
    **{
        name: f"the estimator's own {name}"
        for name in ("family", "intercept", "standardize", "control", "penalty_factor", "lower", "upper")
    },
}


def _has_numbers_as_keys(option: Any) -> bool:
    given = labelled(option, "An option by column")
    return isinstance(given, dict) and not all(isinstance(key, str) for key in given)


def _counts_every_column(option: Any, n_columns: int) -> bool:
    """Whether an option by column has a place for the first, though that may be all ones."""
    return _has_numbers_as_keys(option) or (hasattr(option, "__len__") and len(option) != n_columns - 1)


class _Estimator(BaseEstimator):
    result_: Any
    _coef: Floats
    _intercept: Any

    def __init__(
        self,
        penalty: Any = "lasso",
        lambda_: Any = 0.1,
        family: Any = "gaussian",
        method: Any = "lqa_update2",
        *,
        intercept: bool = True,
        standardize: bool = True,
        control: Any = None,
        penalty_options: dict[str, Any] | None = None,
        method_options: dict[str, Any] | None = None,
        penalty_factor: Any = None,
        lower: Any = None,
        upper: Any = None,
        cv_options: dict[str, Any] | None = None,
    ) -> None:
        self.penalty = penalty
        self.lambda_ = lambda_
        self.family = family
        self.method = method
        self.intercept = intercept
        self.standardize = standardize
        self.control = control
        self.penalty_options = penalty_options
        self.method_options = method_options
        self.penalty_factor = penalty_factor
        self.lower = lower
        self.upper = upper
        self.cv_options = cv_options

    @property
    def coef_(self) -> Any:
        """A copy of the slopes, on the original scale. A classifier has a row for each linear predictor."""
        check_is_fitted(self)
        return self._coef.copy()

    @property
    def intercept_(self) -> Any:
        """The intercept. A classifier has one for each linear predictor."""
        check_is_fitted(self)
        return copy.copy(self._intercept)

    def __sklearn_is_fitted__(self) -> bool:
        # The usual test would take the parameter lambda_ for a fitted attribute.
        return hasattr(self, "result_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self._takes_any_problem()
        return tags

    def _takes_any_problem(self, family: FamilyRules | None = None) -> bool:
        try:
            return as_method(self.method, {}, family=family).traits.takes_any_problem
        except (TypeError, ValueError):  # a bad method is for `fit` to report
            return False

    def _validated(self, X: Any, *y: Any, reset: bool) -> Any:
        names = None
        if is_formula_object(X):
            raise TypeError(f"X must be a matrix, not a {type(X).__name__}. Pass the rhs of its model matrices.")
        X = unwrapped(X) if reset else self._encoded(X)
        if is_table(X) and not sparse.issparse(X):
            # Unlike scikit-learn's, these errors name the column.
            values, names, _ = as_matrix(X, "X")
            X = X if isinstance(X, pd.DataFrame) else pd.DataFrame(values, columns=names)  # collects a lazy one
            if reset or names == list(getattr(self, "feature_names_in_", names or ())):
                check_finite(values, "X", names)
        if reset:
            self._column_names = names
        rows = {"ensure_min_samples": 2} if reset else {}
        formats = ["csc", "csr"] if self._takes_any_problem() else False
        return validate_data(self, X, *y, reset=reset, accept_sparse=formats, dtype=np.float64, **rows)

    def _training_rows(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> tuple[Any, Any, Any]:
        """X, y and the weights, checked. What an earlier fit has left is forgotten."""
        self.__dict__.pop("cv_", None)
        warn_of_other_order(index_of(X), y=y, sample_weight=sample_weight, offset=offset)
        X, y = self._validated(X, y, reset=True)
        if sample_weight is None:
            return X, y, None
        is_single = isinstance(sample_weight, numbers.Real)
        return X, y, as_weights(np.full(len(y), sample_weight) if is_single else sample_weight, len(y))

    def _encoded(self, X: Any) -> Any:
        """A data frame goes through the spec of the ModelMatrix that was fitted."""
        encoder = self.result_ and model_of(self.result_).layout.encoder
        check_built_alike(X, encoder and encoder.spec)
        if not encoder or not is_table(X) or encoder.is_encoded(table := Table(X, "X")):
            return unwrapped(X)
        names = encoder.spec.column_names
        slopes = dense(encoder.encode(table, None, None).x)
        values = np.hstack((np.ones((len(slopes), len(names) - slopes.shape[1])), slopes))
        return pd.DataFrame(values, columns=names) if self._column_names else values

    def _fit(
        self, given: Any, X: Any, y: Floats, family: FamilyRules, sample_weight: Any, offset: Any, classes: Any = None
    ) -> tuple[Floats, Floats]:
        """The intercepts and the slopes. `X` is the `given` matrix, validated."""
        options = dict(self.penalty_options or {})
        penalties = PenaltyFamily(self.penalty, options)
        reject_unknown_keywords(penalties.name, options, penalties.option_names)
        # A first column of ones is the intercept, unless an option counts it: in a fold it may be all 1 by chance.
        by_column = (*penalties.options.values(), self.penalty_factor, self.lower, self.upper)
        all_slopes = any(_counts_every_column(each, X.shape[1]) for each in by_column)
        data = matrix_dataset(X, y, family, self.intercept, sample_weight, offset, all_slopes=all_slopes)
        skipped = X.shape[1] - len(data.layout.names)
        # scikit-learn takes no numbers for names. A key that is a number must still find its column, as in lqa().
        if self._column_names and (hasattr(self, "feature_names_in_") or any(map(_has_numbers_as_keys, by_column))):
            data = replace(data, layout=replace(data.layout, names=tuple(self._column_names[skipped:]), named=True))
        if classes is not None:
            levels = tuple(map(level_label, classes))
            layout = replace(data.layout, response_levels=levels, response_values=class_values(classes, levels))
            data = replace(data, layout=layout)
        data = with_spec_of(given, data).constrained(self.penalty_factor, self.lower, self.upper)
        listed = penalties.in_order(self.lambda_, "lambda_") if isinstance(self.lambda_, dict) else self.lambda_
        values = np.ravel(np.array(listed, dtype=object)).tolist()
        is_tuned = any(isinstance(value, str) for value in values)
        if is_tuned:
            values = self._tuned(data, values, penalties)
        else:
            warn_of_unused("lambda_ holds no 'cv'", cv_options=bool(self.cv_options))
        penalty = penalties(values)
        call = describe_call(
            "lqa_default", X, y, family=for_users(family), penalty=as_given(penalty), method=self.method
        )
        options = dict(self.method_options or {})
        fit = lqa_default(
            data, penalty=penalty, method=self.method, control=self.control, standardize=self.standardize, **options
        )
        fit.call = call
        self.result_ = fit = fit.refit() if is_tuned and (self.cv_options or {}).get("refit") else fit
        self.n_iter_ = max(fit.n_iter, 1)
        parameters = model_of(fit).parameters
        b = parameters.by_predictor(model_of(fit).coefficients)
        return parameters.intercept(b), np.pad(b[:, parameters.slopes], ((0, 0), (skipped, 0)))

    def _tuned(self, data: Dataset, values: list[Any], penalties: PenaltyFamily) -> list[float]:
        """The parameters, with "cv" replaced by the best value along the exact path."""
        if [value for value in values if isinstance(value, str)] != ["cv"]:
            raise ValueError(f"lambda_ must hold numbers and at most one 'cv', like ('cv', 0.1), not {self.lambda_!r}.")
        if len(values) < penalties.required:
            raise ValueError(f"{penalties.name} has several parameters. Fix the others, like lambda_=('cv', 0.1).")
        options = self.cv_options or {}
        name = next((name for name in options if name in (*_SET_ELSEWHERE, *penalties.option_names)), None)
        if name is not None:
            place = _SET_ELSEWHERE.get(name, "penalty_options")
            raise ValueError(f"cv_options cannot hold {name!r}, which the final fit must share. Give it in {place}.")
        has_splits = bool(options.keys() & {"cv_folds", "x_vali"})
        draws_folds = not has_splits and as_loss(options.get("loss_func", dev_loss)) is not gcv_loss
        defaults = {"method": "exact", "loss_func": "dev_loss", "stratify": draws_folds, "random_state": 0}
        self.cv_ = cv_lqa(
            data,
            lambda_candidates=[None if isinstance(value, str) else [value] for value in values],
            penalty_family=penalties.constructor,
            standardize=self.standardize,
            control=self.control,
            **{**defaults, **penalties.options, **options},
        )
        return self.cv_.lambda_opt.tolist()

    def _predict(self, X: Any, type: str, offset: Any) -> Floats:
        check_is_fitted(self)
        warn_of_other_order(index_of(X), offset=offset)
        X = self._validated(X, reset=False)
        return self.result_.predict(X[:, X.shape[1] - len(model_of(self.result_).layout.names) :], type, offset)


class LQARegressor(RegressorMixin, _Estimator):
    """A penalized GLM as a scikit-learn regressor.

    Its objective is that of `lqa.lqa`: deviance/2 + P(β), for columns that are scaled to norm 1.

    Parameters
    ----------
    penalty : str or class
        The penalty without its parameters, such as "lasso" or ``fused_lasso``.
    lambda_ : float, sequence or "cv"
        Its parameters. "cv" in the place of one, as in ``("cv", 0.1)``, chooses it along the exact
        path, by the deviance on five stratified folds from a fixed seed.
    family : Family, function or str
        The distribution and link of a GLM.
    method : str or function
        The fitting method, as for `lqa.lqa`. Use "exact" for true zeros.
    intercept, standardize, control
        As for `lqa.lqa`.
    penalty_options, method_options : dict, optional
        Further arguments of those two, such as ``{"al_weights": ...}`` or ``{"nu": 0.1}``.
    penalty_factor, lower, upper : array_like or dict, optional
        How hard to penalize each slope, and its bounds, as for `lqa.lqa`.
    cv_options : dict, optional
        Arguments of `lqa.cv_lqa`, such as ``{"rule": "1se"}``. With ``{"refit": True}`` the final
        fit is refitted too.

    Attributes
    ----------
    result_ : LQAFit
        The whole fit.
    n_iter_ : int
        The number of iterations.
    cv_ : CrossValidation
        The tuning, if `lambda_` holds "cv".

    Examples
    --------
    >>> from lqa.sklearn import LQARegressor
    >>> x, y = [[1, 2], [2, 1], [3, 2], [4, 1], [5, 2], [6, 2]], [1, 3, 2, 6, 5, 9]
    >>> LQARegressor("lasso", 2, method="exact").fit(x, y).coef_.round(2)
    array([0.95, 0.  ])
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        with contextlib.suppress(TypeError, ValueError):  # a bad family is for `fit` to report
            family = as_family(self.family, may_estimate=True)
            tags.target_tags.positive_only = family.mean_model().distribution.mean_range[0] == 0
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> "LQARegressor":
        """Fit the model.

        Parameters
        ----------
        X : array_like, data frame or sparse matrix
            The numeric predictors.
        y : array_like
            The response.
        sample_weight : array_like, optional
            Prior weights.
        offset : array_like, optional
            A known part of each row's linear predictor.

        Returns
        -------
        self
            The fitted estimator.
        """
        given, (X, y, weights) = X, self._training_rows(X, y, sample_weight, offset)
        family = as_family(self.family, may_estimate=True)
        family.mean_model(f"LQARegressor does not take the {family.name} family. Use LQAClassifier, or lqa().")
        (level,), (self._coef,) = self._fit(given, X, y, family, weights, offset)
        self._intercept = float(level)
        return self

    def predict(self, X: Any, offset: Any = None) -> Floats:
        """The predicted mean of each row of `X`, with its `offset` if the fit had one."""
        return self._predict(X, "response", offset)

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """R² of the means that are predicted for `X` and its `offset`, against `y` and weighted by `sample_weight`."""
        return r2_score(y, self.predict(X, offset), sample_weight=sample_weight)


class LQAClassifier(ClassifierMixin, _Estimator):
    """A penalized binomial or multinomial model as a scikit-learn classifier.

    Its objective is that of `lqa.lqa`. With more than two classes it is multinomial, and uses the
    exact solver. A class whose rows all have weight 0 gets the probability 0.

    Parameters
    ----------
    penalty, lambda_, method, intercept, standardize, control, penalty_options, method_options, penalty_factor
        As for `LQARegressor`.
    lower, upper, cv_options
        As for `LQARegressor`.
    family : Family, function or str
        A binomial one, which chooses the link, as in ``binomial("probit")``; or "multinomial".

    Attributes
    ----------
    classes_ : numpy.ndarray
        The classes, sorted.
    result_ : LQAFit or None
        The whole fit; None if only one class has any weight.
    n_iter_ : int
        The number of iterations.
    cv_ : CrossValidation
        The tuning, if `lambda_` holds "cv".

    Examples
    --------
    >>> from lqa.sklearn import LQAClassifier
    >>> model = LQAClassifier("ridge", 0.1).fit([[1], [2], [3], [4]], ["no", "yes", "no", "yes"])
    >>> model.predict_proba([[5]]).round(2)
    array([[0.18, 0.82]])
    """

    def __init__(
        self,
        penalty: Any = "lasso",
        lambda_: Any = 0.1,
        family: Any = "binomial",
        method: Any = "lqa_update2",
        *,
        intercept: bool = True,
        standardize: bool = True,
        control: Any = None,
        penalty_options: dict[str, Any] | None = None,
        method_options: dict[str, Any] | None = None,
        penalty_factor: Any = None,
        lower: Any = None,
        upper: Any = None,
        cv_options: dict[str, Any] | None = None,
    ) -> None:
        given = locals().copy()  # only the default family differs
        super().__init__(**{name: given[name] for name in keywords_of(LQAClassifier)})

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        with contextlib.suppress(TypeError, ValueError):  # a bad family is for `fit` to report
            is_logit = as_family(self.family).link == "logit"
            tags.classifier_tags.multi_class = is_logit and self._takes_any_problem(as_family(multinomial))
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> "LQAClassifier":
        """Fit the probabilities of the classes.

        Parameters
        ----------
        X : array_like, data frame or sparse matrix
            The numeric predictors.
        y : array_like
            The class of each row.
        sample_weight : array_like, optional
            Prior weights.
        offset : array_like, optional
            A known part of each row's linear predictor.

        Returns
        -------
        self
            The fitted estimator.
        """
        family = as_family(self.family)
        if not family.is_binomial and family.response_kind != "class":
            raise ValueError(
                f"LQAClassifier needs a binomial or multinomial family, not {self.family!r}. Use LQARegressor."
            )
        given, (X, y, weights) = X, self._training_rows(X, y, sample_weight, offset)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) > 2 and not self.__sklearn_tags__().classifier_tags.multi_class:
            raise ValueError(
                f"Only binary classification is supported with this link or method, and y has {len(self.classes_)} "
                "classes. Use the logit link and method='exact', or wrap the estimator in OneVsRestClassifier."
            )
        family = as_family(multinomial) if len(self.classes_) > 2 else family
        # A class without weight, as bagging can leave one, takes no part and gets probability 0.
        is_fitted = self._is_fitted_class = np.bincount(codes, weights) > 0
        intercepts, slopes = np.where(is_fitted, 0.0, -np.inf), np.zeros((len(is_fitted), X.shape[1]))
        if is_fitted.sum() == 1 < len(is_fitted):
            self.result_, self.n_iter_ = None, 0
            if family.is_binomial:
                intercepts, slopes = np.diff(intercepts), slopes[1:]
        elif family.is_binomial:
            intercepts, slopes = self._fit(given, X, codes, family, weights, offset)
        else:
            codes = np.maximum(np.cumsum(is_fitted) - 1, 0)[codes]
            intercepts[is_fitted], slopes[is_fitted] = self._fit(
                given, X, codes, family, weights, offset, self.classes_[is_fitted]
            )
        self._intercept, self._coef = intercepts, slopes
        return self

    def _by_class(self, X: Any, type: str, offset: Any, for_unfitted: float) -> Floats:
        """A vector for a binomial fit; else a column for each of `classes_`."""
        check_is_fitted(self)
        if self.result_ is None:
            values = np.ones((self._validated(X, reset=False).shape[0], 1))
        elif (values := self._predict(X, type, offset)).ndim == 1:
            return values
        every = np.full((len(values), len(self.classes_)), for_unfitted)
        every[:, self._is_fitted_class] = values
        return every

    def decision_function(self, X: Any, offset: Any = None) -> Floats:
        """Each class's linear predictor for the rows `X` and their `offset`.

        For two classes there is one, which is positive where the second is the likelier.
        """
        eta = self._by_class(X, "link", offset, -np.inf)
        if eta.ndim == 1:
            return eta - self.result_.family.linkfun(0.5)
        return eta[:, 1] - eta[:, 0] if eta.shape[1] == 2 else eta

    def predict_proba(self, X: Any, offset: Any = None) -> Floats:
        """The probability of each of `classes_`, for the rows `X` and their `offset`."""
        chances = np.minimum(self._by_class(X, "response", offset, 0.0), 1.0)
        return np.column_stack((1 - chances, chances)) if chances.ndim == 1 else chances

    def predict(self, X: Any, offset: Any = None) -> Floats:
        """The likeliest class of each row of `X`, with its `offset` if the fit had one."""
        decision = self.decision_function(X, offset)
        return self.classes_[(decision > 0).astype(int) if decision.ndim == 1 else decision.argmax(axis=1)]

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The share of the rows `X` whose class `y` is predicted, weighted by `sample_weight` and with any `offset`."""
        return accuracy_score(y, self.predict(X, offset), sample_weight=sample_weight)
