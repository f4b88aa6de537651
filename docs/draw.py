"""Draw the pictures of the README and the manual: python docs/draw.py [folder]"""

import contextlib
import io
import re
import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from lqa import lqa_path

DOCS = Path(__file__).parent
folder = Path(sys.argv[1]) if len(sys.argv) > 1 else DOCS / "images"

births = pd.read_csv(DOCS.parent / "vignettes" / "birthwt.csv")
formula = "low ~ age + lwt + factor(race) + smoke + ptl + ht + ui + ftv"
ax = lqa_path(formula, data=births, family="binomial", lambda_min_ratio=0.01).plot(standardized=True)
ax.figure.savefig(folder / "birthwt_path.png", dpi=100)

rng = np.random.default_rng(3)
x = rng.normal(size=(100, 6))
x[:, :3] = x[:, :1] + 0.25 * rng.normal(size=(100, 3))
y = x @ [0.5, 0.5, 0.5, -0.8, 0, 0] + rng.normal(size=100)

# title: (penalty, its parameters with None at the one that varies, the largest and smallest λ)
PANELS = {
    "ridge(λ) shrinks everything": ("ridge", None, (100, 0.003)),
    "lasso(λ) selects": ("lasso", None, (25, 0.03)),
    "enet(λ, 0.5) selects correlated columns together": ("enet", [None, 0.5], (25, 0.03)),
    "scad(λ) leaves large effects unshrunk": ("scad", None, (25, 0.03)),
    "fused_lasso(0, λ) ties neighbours": ("fused_lasso", [0, None], (50, 0.03)),
    "oscar(λ, 1) ties sizes": ("oscar", [None, 1], (5, 0.003)),
}
figure, panels = plt.subplots(2, 3, figsize=(12, 6.5), sharey=True, layout="constrained")
panels[0, 0].set_ylim(-9, 14)
for ax, (title, (penalty, fixed, span)) in zip(panels.flat, PANELS.items(), strict=True):
    path = lqa_path(x, y, penalty_family=penalty, offset_values=fixed, lambdaseq=np.geomspace(*span, 200))
    path.plot(ax, standardized=True).set_title(title, fontsize=10)
    ax.spines[["top", "right"]].set_visible(False)
for ax in panels[:, 1:].flat:
    ax.set_ylabel("")
figure.savefig(folder / "penalties.png", dpi=90)

page = (DOCS / "assessing.md").read_text("utf-8")
names: dict[str, Any] = {}
with contextlib.redirect_stdout(io.StringIO()):
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
names["figure"].savefig(folder / "assessment.png", dpi=85)
