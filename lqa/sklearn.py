"""scikit-learn estimators. They need the `sklearn` extra."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("lqa.sklearn needs scikit-learn 1.7 or later: install the 'sklearn' extra.") from error

from lqa._core.messages import reject_unknown_keywords
from lqa._core.types import Floats
from lqa._data.arrays import as_matrix, check_finite
from lqa._data.tables import is_table
from lqa._families.constructors import as_family
from lqa._fitting.default import lqa_default
from lqa._penalties.registry import PenaltyFamily

__all__ = ["LQAClassifier", "LQARegressor"]


class _Estimator(BaseEstimator):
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

    def __sklearn_is_fitted__(self) -> bool:
        # The usual test would take the parameter lambda_ for a fitted attribute.
        return hasattr(self, "result_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self.method == "exact"
        return tags

    def _validated(self, X: Any, *y: Any, reset: bool) -> Any:
        if is_table(X):
            # Unlike scikit-learn's, these errors name the column.
            values, names, _ = as_matrix(X, "X")
            if reset or names == list(getattr(self, "feature_names_in_", names or ())):
                check_finite(values, "X", names)
        rows = {"ensure_min_samples": 2} if reset else {}
        formats = ["csc", "csr"] if self.method == "exact" else False
        return validate_data(self, X, *y, reset=reset, accept_sparse=formats, dtype=np.float64, **rows)

    def _fit(self, X: Any, y: Floats, sample_weight: Any, offset: Any) -> Floats:
        """The slopes."""
        options = dict(self.penalty_options or {})
        penalties = PenaltyFamily(self.penalty, options)
        reject_unknown_keywords(penalties.name, options, penalties.option_names)
        if hasattr(self, "feature_names_in_") and not sparse.issparse(X):
            X = pd.DataFrame(X, columns=self.feature_names_in_, copy=False)
        self.result_ = fit = lqa_default(
            X,
            y,
            self.family,
            penalties(np.ravel(self.lambda_).tolist()),
            self.method,
            sample_weight,
            offset=offset,
            control=self.control,
            intercept=self.intercept,
            standardize=self.standardize,
            **(self.method_options or {}),
        )
        self.n_iter_ = max(fit.n_iter, 1)
        coefficients = fit.coefficients.to_numpy(copy=True)
        self._level = float(coefficients[0]) if fit.intercept else 0.0
        slopes = coefficients[int(fit.intercept) :]
        # A first column of ones was taken as the intercept.
        return np.concatenate((np.zeros(X.shape[1] - len(slopes)), slopes))

    def _predict(self, X: Any, type: str, offset: Any) -> Floats:
        check_is_fitted(self)
        X = self._validated(X, reset=False)
        return self.result_.predict(X[:, X.shape[1] - len(self.result_.coefficients) + self.intercept :], type, offset)


class LQARegressor(RegressorMixin, _Estimator):
    """A penalized GLM that minimizes deviance/2 + P(β), with columns scaled to norm 1.

    penalty: a name or a constructor, such as "lasso" or `fused_lasso`.
    lambda_: its parameter, or a sequence of them.
    family, method, intercept, standardize, control: as for `lqa_default`.
    penalty_options, method_options: keywords for those two, such as {"al_weights": ...} or {"nu": 0.1}.

    After `fit` it has `coef_`, `intercept_`, `n_iter_`, and the whole `LQAFit` as `result_`.
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> "LQARegressor":
        """Fit the model. `sample_weight` are prior weights."""
        X, y = self._validated(X, y, reset=True)
        self.coef_ = self._fit(X, y, sample_weight, offset)
        self.intercept_ = self._level
        return self

    def predict(self, X: Any, offset: Any = None) -> Floats:
        """The predicted means."""
        return self._predict(X, "response", offset)


class LQAClassifier(ClassifierMixin, _Estimator):
    """A penalized binomial GLM for two classes, which minimizes deviance/2 + P(β).

    It takes the parameters of `LQARegressor`; `family` chooses the link, as in `binomial("probit")`.
    For more classes, wrap it in scikit-learn's `OneVsRestClassifier`.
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
    ) -> None:
        super().__init__(
            penalty,
            lambda_,
            family,
            method,
            intercept=intercept,
            standardize=standardize,
            control=control,
            penalty_options=penalty_options,
            method_options=method_options,
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> "LQAClassifier":
        """Fit the probability of `classes_[1]`. `sample_weight` are prior weights."""
        if not as_family(self.family)._is_binomial:
            raise ValueError(f"LQAClassifier needs a binomial family, not {self.family!r}. Use LQARegressor.")
        X, y = self._validated(X, y, reset=True)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) > 2:
            raise ValueError(
                f"Only binary classification is supported, and y has {len(self.classes_)} classes. "
                "Wrap the estimator in OneVsRestClassifier."
            )
        self.coef_ = self._fit(X, codes, sample_weight, offset)[None, :]
        self.intercept_ = np.array([self._level])
        return self

    def decision_function(self, X: Any, offset: Any = None) -> Floats:
        """The linear predictor less its value at probability ½, so that it is positive for `classes_[1]`."""
        return self._predict(X, "link", offset) - self.result_.family.linkfun(0.5)

    def predict_proba(self, X: Any, offset: Any = None) -> Floats:
        """The probability of each of `classes_`."""
        success = np.minimum(self._predict(X, "response", offset), 1.0)
        return np.column_stack((1 - success, success))

    def predict(self, X: Any, offset: Any = None) -> Floats:
        """The likelier class."""
        is_success = self.decision_function(X, offset) > 0
        return self.classes_[is_success.astype(int)]
