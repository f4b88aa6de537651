"""Run the benchmarks and print a Markdown table: python benchmarks/run.py [part of a workload's name ...]

Peers are used if present: glmnet through Rscript, adelie through the interpreter that
LQA_ADELIE_PYTHON names, and scikit-learn, skglm, glum, sortedl1 and cvxpy in this environment.
The real tables are read from the folder that LQA_DATA_DIR names. accuracy/run.py scores predictions.
"""

import sys
import warnings

import any_table
import exact
import faithful
import large_tariff
import limits
import multi_type
import real
import shapes
from timing import HEADER


def wanted(name: str) -> bool:
    return len(sys.argv) == 1 or any(part in name for part in sys.argv[1:])


if __name__ == "__main__":
    # Some workloads end at their step limit on purpose, and peers warn of their own.
    warnings.simplefilter("ignore")
    print(HEADER)
    for group in (any_table, real, shapes, faithful, exact, multi_type, limits, large_tariff):
        for row in group.rows(wanted):
            print(row, flush=True)
