"""formulaic's formulas, specs and matrices. It evaluates and encodes them, and the checks in between are ours."""
