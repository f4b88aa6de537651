"""A pytest plugin that makes every fit raise ValueError, and lists the tests that pass all the same.

Run it with .ci/sabotage. Child processes are sabotaged too, if they keep PYTHONPATH.
"""

import functools
import os
import sys
import tempfile
from importlib.machinery import PathFinder
from pathlib import Path

FITS = [
    *("lqa", "lqa_default", "lqa_formula", "lqa_update2", "GBlockBoost", "ForwardBoost", "nng_update"),
    *("cv_lqa", "cv_nng", "lqa_path", "plot_lqa", "stability_selection", "outcome_adaptive_lasso"),
    *("glmsmurf", "glmsmurf_fit", "glmsmurf_auto", "LQARegressor", "LQAClassifier"),
]
HERE = str(Path(__file__).parent)
survivors, caught = [], []


def marker():
    """A file, so that a child process can report a fit too."""
    return Path(os.environ["LQA_SABOTAGE_MARKER"])


def broken(fit):
    @functools.wraps(fit)
    def refuse(*args, **options):
        marker().touch()
        raise ValueError("sabotaged")

    return refuse


class Saboteur(PathFinder):
    """Replaces each fit in the module that defines it, before any other can import it."""

    @classmethod
    def find_spec(cls, name, path=None, target=None):
        spec = super().find_spec(name, path, target) if name.startswith("lqa.") else None
        if spec:
            spec.loader.exec_module = functools.partial(cls.run_and_break, spec.loader.exec_module)
        return spec

    @staticmethod
    def run_and_break(run, module):
        run(module)
        for name in FITS:
            member = vars(module).get(name)
            if getattr(member, "__module__", None) != module.__name__:
                continue
            if isinstance(member, type):
                member.fit = broken(member.fit)
            else:
                setattr(module, name, broken(member))


assert "lqa" not in sys.modules, "lqa was imported before it could be sabotaged"
sys.meta_path.insert(0, Saboteur)


def pytest_configure(config):
    folder = tempfile.TemporaryDirectory()
    config.add_cleanup(folder.cleanup)
    Path(folder.name, "sitecustomize.py").write_text(f"import sys\nsys.path.append({HERE!r})\nimport sabotage\n")
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [folder.name, os.environ.get("PYTHONPATH")]))
    os.environ["LQA_SABOTAGE_MARKER"] = str(Path(folder.name, "reached"))


def pytest_runtest_logstart():
    marker().unlink(missing_ok=True)


def pytest_runtest_logreport(report):
    if (report.when == "call" or report.failed) and report.when != "teardown" and marker().exists():
        (survivors if report.passed else caught).append(report.nodeid)


def pytest_sessionfinish(session, exitstatus):
    """Failures are what we want. Any other trouble, such as an error in collecting, keeps its status."""
    if exitstatus in (0, 1):
        session.exitstatus = int(bool(survivors))


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section(f"{len(survivors)} of {len(survivors + caught)} tests that reached a fit survived")
    for name in survivors:
        terminalreporter.line(name)
