"""Cox and multinomial fits, against R's survival, nnet and glmnet."""

import pytest
from reference import assert_case, for_cases, table

import lqa


@for_cases("cox")
def test_cox(case):
    data, options = table(case["data"]), {"family": lqa.cox(case["ties"]), "weights": case.get("weights")}
    fit = lqa.lqa(case["formula"], data, penalty=lqa.lasso(case["lambda_"]), **options)
    response = lqa.Surv(*(data[name] for name in ("start", "time", "status") if name in case["formula"]))

    def errors(**keywords):
        other = data.assign(x1=data["x1"][::-1].to_numpy())
        return lqa.lqa(case["formula"], other, penalty=lqa.ridge(1), **options).inference(data, **keywords)["std_error"]

    def survival():
        with pytest.warns(lqa.DataWarning, match="times reaches 100, but the last follow-up"):
            return fit.predict_survival(data[:4], case["times"])

    special = {
        "names": lambda: fit.coefficients.index,
        "martingale_head": lambda: fit.resid("response")[:20],
        "concordance": lambda: 1 - lqa.concordance_loss(lqa.predict_lqa(fit, None, response)),
        "survival": survival,
        "model_errors": lambda: errors(covariance="model"),
        "robust_errors": errors,
        "cluster_errors": lambda: errors(clusters="subject"),
    }
    assert_case(case, lambda field: special[field]() if field in special else getattr(fit, field))


@for_cases("multinomial")
def test_multinomial(case):
    data, penalty = table(case["data"]), getattr(lqa, case["penalty"])(case["lambda_"])
    fit = lqa.lqa(case["formula"], data, family="multinomial", penalty=penalty, weights=case["weights"])
    assert list(fit.coefficients.columns) == list(data["class"].cat.categories)
    assert_case(case, lambda field: fit.predict(data[:10]) if field == "probabilities_head" else getattr(fit, field))
