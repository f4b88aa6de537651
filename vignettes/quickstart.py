"""Which risk factors predict a low birth weight? Data: Hosmer and Lemeshow (1989), from R's MASS."""

from pathlib import Path

import pandas as pd

from lqa import binomial, lasso, lqa

births = pd.read_csv(Path(__file__).with_name("birthwt.csv"))
formula = "low ~ age + lwt + factor(race) + smoke + ptl + ht + ui + ftv"

# The numbers that R's lqa gives.
fit = lqa(formula, data=births, family=binomial(), penalty=lasso(0.9))
print(fit)

# The optimum of the same objective, with true zeros.
exact = lqa(formula, data=births, family=binomial(), penalty=lasso(0.9), method="exact")
print("\nSelected by the exact solver:", ", ".join(exact.selected))
print("Risk for the first three mothers:", exact.predict(births.head(3)).round(3))
