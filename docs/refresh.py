"""Run the code of the README and the manual, and renew the output and the pictures that they show.

    python docs/refresh.py [page ...]

A ```text block after a ```python block is what that prints. An image after either is the last figure that it drew.
"""

import contextlib
import io
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_EXAMPLE = re.compile(
    r"```python\n(?P<code>.*?)```(?:\s*```text\n(?P<shown>.*?)```)?(?:\s*!\[[^]]*\]\((?P<image>[^)]*)\))?", re.DOTALL
)


def run(page: Path) -> Iterator[tuple[re.Match[str], str, Any]]:
    """Each example, with what it printed and the last figure that it drew, if any. Paths are relative to ROOT."""
    names = {"__name__": "__main__"}
    for example in _EXAMPLE.finditer(page.read_text("utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(example["code"], str(page), "exec"), names)
        yield example, printed.getvalue(), plt.gcf() if plt.get_fignums() else None
        plt.close("all")


def refresh(page: Path) -> None:
    text, outputs = page.read_text("utf-8"), []
    for example, printed, figure in run(page):
        if example["image"]:
            figure.savefig(page.parent / example["image"], dpi=90)
        if example["shown"] is not None:
            lines = [line.rstrip() + "\n" for line in printed.strip("\n").splitlines()]
            outputs.append((example.span("shown"), "".join(lines)))
    for (start, end), output in reversed(outputs):
        text = text[:start] + output + text[end:]
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    pages = [Path(name).resolve() for name in sys.argv[1:]] or PAGES
    os.chdir(ROOT)
    plt.switch_backend("Agg")
    for page in pages:
        refresh(page)
