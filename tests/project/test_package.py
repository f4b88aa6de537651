"""The package as a whole: its distributions."""

import os
import shutil
import subprocess
import sys

import pytest
from reference import ROOT


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """A git repository of the project, with an sdist and a wheel built from it."""
    folder = tmp_path_factory.mktemp("sources")
    repository = folder / "repository"
    shutil.copytree(ROOT / "lqa", repository / "lqa", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, repository)
    for command in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "All"],
    ):
        run("git", *command, cwd=repository)
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, repository)
    return {
        "wheel": next(folder.glob("*.whl")),
        "sdist": next(folder.glob("*.tar.gz")),
        "git": f"git+{repository.as_uri()}",
    }


def installed(source, folder):
    flags = ("--no-deps", "--no-index", "--no-build-isolation", "--no-compile")
    run(sys.executable, "-m", "pip", "install", *flags, "--target", folder / "site", source)
    return folder / "site"


def test_a_users_script_passes_a_strict_type_check_against_the_wheel(sources, tmp_path):
    environment = {**os.environ, "PYTHONPATH": str(installed(sources["wheel"], tmp_path))}
    shutil.copy(ROOT / "tests" / "support" / "typed_script.py", tmp_path)
    # Reading these packages would take most of the time.
    skipped = ("numba", "llvmlite", "matplotlib", "dask", "distributed", "narwhals", "formulaic", "sqlglot", "scipy")
    sections = ",".join(f"{name}.*" for name in skipped)
    (tmp_path / "mypy.ini").write_text(
        f"[mypy]\nstrict = True\n[mypy-{sections}]\nfollow_imports = skip\nfollow_imports_for_stubs = True\n"
    )
    assert "Success" in run(sys.executable, "-m", "mypy", "typed_script.py", cwd=tmp_path, env=environment)


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_an_install_runs_the_quick_start_outside_the_checkout(kind, sources, tmp_path):
    site = installed(sources[kind], tmp_path)
    for name in ("quickstart.py", "birthwt.csv"):
        shutil.copy(ROOT / "vignettes" / name, tmp_path)
    environment = {**os.environ, "PYTHONPATH": str(site)}
    environment.pop("NUMBA_CACHE_DIR", None)
    if kind != "git":
        # Read-only even for root: a file stands where numba's folder would. For the sdist, at home too.
        (site / "lqa/_solver/kernels/__pycache__").touch()
        environment["XDG_CACHE_HOME"] = environment["HOME"] = str(
            tmp_path / ("cache" if kind == "wheel" else "birthwt.csv")
        )
    output = run(sys.executable, "-c", "import lqa, quickstart; print(lqa.__file__)", cwd=tmp_path, env=environment)
    assert "Selected by the exact solver: lwt" in output
    assert str(site) in output
    assert (site / "lqa/py.typed").exists()
    assert any(tmp_path.rglob("*.nbi")) == (kind != "sdist")
