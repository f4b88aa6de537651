"""What help() shows: true signatures, and docstrings whose examples run."""

import doctest
import inspect
import re

import pytest

import lqa
import lqa.causal
import lqa.sklearn
import lqa.smurf
from lqa._penalties.registry import PENALTIES

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (lqa.smurf, lqa.causal, lqa.sklearn, lqa)
    for name in module.__all__
}
# Users get these from a function, and never call them.
RESULTS = (lqa.LQAFit, lqa.LQAPath, lqa.CrossValidation, lqa.Prediction, lqa.Family, lqa.smurf.SmurfFit)
RESULTS += (lqa.smurf.Tariff,)
every_name = pytest.mark.parametrize("value", PUBLIC.values(), ids=PUBLIC)


def section(value, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", inspect.getdoc(value), re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


def entries(value, title):
    heads = (line.partition(" : ")[0] for line in section(value, title).splitlines() if line[:1].strip())
    return [name.lstrip("*") for head in heads for name in head.split(", ")]


def parameters_of(function):
    return sorted(inspect.signature(function).parameters.keys() - {"self"})


@every_name
def test_the_example_prints_what_it_shows(value):
    example = doctest.DocTestParser().get_doctest(section(value, "Examples"), {}, value.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert attempted and not failed


@every_name
def test_the_arguments_and_the_result_are_described(value):
    if value in RESULTS:
        assert entries(value, "Attributes")
    elif not (inspect.isclass(value) and issubclass(value, Warning)):
        assert sorted(entries(value, "Parameters")) == parameters_of(value)
        assert inspect.isclass(value) or section(value, "Returns")


@every_name
def test_so_are_the_members_of_a_class(value):
    for name, member in inspect.getmembers(value) if inspect.isclass(value) else ():
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        if name[0] != "_" and inspect.isfunction(function) and function.__module__.startswith("lqa"):
            assert member.__doc__, name
            if section(member, "Parameters"):
                assert sorted(entries(member, "Parameters")) == parameters_of(member), name


def test_the_attributes_that_are_described_exist(df):
    fit, path = lqa.lqa("y ~ x", df, penalty=lqa.lasso(1)), lqa.lqa_path("y ~ x", df, n_lambda=2)
    analysis = lqa.causal.outcome_adaptive_lasso("~ z", "t", "y", data=df.assign(t=df["k"] > 1))
    results = [fit, fit.family, fit.fit_obj, lqa.predict_lqa(fit), path, lqa.cv_lqa("y ~ x", df, n_lambda=2)]
    results += [lqa.smurf.glmsmurf("y ~ p(x)", data=df, lambda_=0.1), lqa.assess(fit, df), analysis]
    results += [analysis.bootstrap(20, random_state=0), lqa.stability_selection("y ~ x + z", df, n_pairs=2)]
    results.append(lqa.smurf.glmsmurf("y ~ p(x)", data=df, lambda_=0.1).tariff())
    for result in results:
        names = entries(type(result), "Attributes")
        assert names and all(hasattr(result, name) for name in names), result


@pytest.mark.parametrize("penalty", PENALTIES.values(), ids=PENALTIES)
def test_a_penalty_takes_its_arguments_as_its_signature_says(penalty):
    signature, names = inspect.signature(penalty), [each.name for each in penalty._parameters]
    values = [0.5 if name == "alpha" else 2.5 + k for k, name in enumerate(names)]
    given, expected = signature.bind(*values), penalty(values)
    assert [name.rstrip("_") for name in given.arguments] == names
    assert penalty(*values) == penalty(**given.arguments) == penalty(lambda_=values) == expected
    assert set(signature.parameters) == {*given.arguments, "lambda_", *penalty._option_names}
    required = signature.bind(
        *(value for value, each in zip(values, penalty._parameters, strict=True) if not each.default)
    )
    short = penalty(*required.args)
    required.apply_defaults()
    assert penalty(*required.args, **required.kwargs) == short


def test_a_penalty_by_position_after_a_formula_is_explained(df):
    with pytest.raises(TypeError, match="Pass family= and penalty= by name"):
        lqa.lqa("y ~ x", df, "gaussian", lqa.lasso(1))


def test_lqa_names_every_argument_of_the_two_functions_that_it_calls():
    of_lqa = inspect.signature(lqa.lqa).parameters
    for function in (lqa.lqa_formula, lqa.lqa_default):
        for name, parameter in inspect.signature(function).parameters.items():
            assert parameter.default in (of_lqa[name].default, parameter.empty), name
