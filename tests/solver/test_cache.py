"""Whatever is wrong with numba's cache only costs a compilation."""

import shutil

import pytest
from awkward import in_new_process
from reference import ROOT


def test_a_full_disk_only_costs_the_cache(tmp_path):
    in_new_process(
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (8192, 8192)); import numpy as np, lqa\n"
        "assert lqa.lqa(np.eye(5)[:, :3], np.arange(5), penalty=lqa.lasso(0.1), method='exact').converged",
        NUMBA_CACHE_DIR=str(tmp_path),
    )


KERNEL = """
import numpy as np
from lqa._solver.kernels import violations
b, gradient, l1, lower, upper, unit, out = np.array([[0.0], [3.0], [1.0], [-9.0], [9.0], [1.0], [0.0]])
violations.of_lasso(b, gradient, violations.L1Box(l1, lower, upper), unit, out)
assert (out[0], len(violations.of_lasso.stats.cache_hits)) == {}, out
"""


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_damaged_files_are_replaced(tmp_path, suffix):
    in_new_process(KERNEL.format((2, 0)), NUMBA_CACHE_DIR=str(tmp_path))
    for path in tmp_path.rglob(f"*.{suffix}"):
        data = path.read_bytes()
        path.write_bytes(
            data[: len(data) // 2] + bytes(40) + data[len(data) // 2 + 40 :] if suffix == "nbc" else data[:30]
        )
    for hits in (0, 1):
        in_new_process(KERNEL.format((2, hits)), NUMBA_CACHE_DIR=str(tmp_path))


def test_a_change_in_a_file_that_a_kernel_calls_into_counts(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "lqa", tmp_path / "lqa", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.chdir(tmp_path)
    in_new_process(KERNEL.format((2, 0)), NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    shared = tmp_path / "lqa/_solver/kernels/compiled.py"
    shared.write_text(shared.read_text("utf-8").replace("return max(up, down)", "return 2 * max(up, down)"), "utf-8")
    in_new_process(KERNEL.format((4, 0)), NUMBA_CACHE_DIR=str(tmp_path / "cache"))


ON_A_TERMINAL = """
import io, sys
sys.stderr = io.StringIO()
sys.stderr.isatty = lambda: {}
{}
from lqa._solver.kernels.edges import components
components(2, np.array([1]), np.array([0]))
said, sys.stderr = sys.stderr.getvalue(), sys.__stderr__
assert said.count("is compiling") == {}, said
"""


def test_compiling_is_announced_once_and_only_on_a_terminal(tmp_path):
    for cache, is_terminal, hits, count in (("a", False, 0, 0), ("b", True, 0, 1), ("b", True, 1, 0)):
        code = ON_A_TERMINAL.format(is_terminal, KERNEL.format((2, hits)), count)
        in_new_process(code, NUMBA_CACHE_DIR=str(tmp_path / cache))
