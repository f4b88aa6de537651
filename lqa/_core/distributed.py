"""The mark on a Dask frame that says that its rows stay where they are, and the refusals that follow from it."""

from typing import Any

COLLECT = "Work in memory instead: pass a sample or all of the frame, without distributed()."


def is_dask_frame(value: Any) -> bool:
    return type(value).__module__.startswith("dask") and getattr(value, "ndim", None) == 2 and hasattr(value, "columns")


class DistributedFrame:
    """What `distributed` returns."""

    def __init__(self, frame: Any, for_folds: bool = False, fold_groups: Any = None) -> None:
        """With `for_folds`, the workers also keep what drawing and checking folds needs."""
        self._frame, self._for_folds, self._fold_groups = frame, for_folds, fold_groups

    def __repr__(self) -> str:
        return f"<distributed frame of {self._frame.npartitions} partitions>"


def distributed(frame: Any) -> DistributedFrame:
    """Mark a Dask DataFrame, so that its rows stay on the workers and only sums travel.

    As ``data``, it serves ``lqa(method="exact")``, `lqa_path`, `cv_lqa` and `lqa.smurf.glmsmurf`,
    with the GLM families. The work runs on your ``Client``, or on Dask's local scheduler without
    one. It needs the ``dask`` extra.

    Parameters
    ----------
    frame : dask.dataframe.DataFrame
        The rows.

    Returns
    -------
    DistributedFrame
        To pass as ``data``; or to ``predict``, which then returns a lazy Dask series.

    Notes
    -----
    ``weights``, ``offset``, ``subset`` and ``fold_groups`` must name columns. Levels, means and
    variances are exact. Quantiles, knots and polynomials are learnt from a seeded sample of at most
    a million rows. The fit has no fields with a value for each row.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> from lqa import distributed, lasso, lqa
    >>> data = {"y": [1, 3, 2, 6, 5, 9], "a": [1, 2, 3, 4, 5, 6], "b": [2, 1, 2, 1, 2, 2]}
    >>> rows = distributed(dd.from_dict(data, npartitions=2))
    >>> lqa("y ~ a + b", rows, penalty=lasso(2), method="exact").selected
    ['a']
    """
    if isinstance(frame, DistributedFrame):
        return frame
    if not is_dask_frame(frame):
        raise TypeError(
            f"distributed() takes a Dask DataFrame, not {type(frame).__name__}. Make one with "
            "dask.dataframe.read_parquet or from_pandas; or pass data in memory without distributed()."
        )
    # Assigning a column changes a Dask frame in place.
    return DistributedFrame(frame.copy())


def dask_frame(data: DistributedFrame) -> Any:
    return data._frame


def for_folds(data: Any, fold_groups: Any) -> Any:
    """The same data, which will be split."""
    return DistributedFrame(data._frame, True, fold_groups) if isinstance(data, DistributedFrame) else data


def fold_needs(data: DistributedFrame) -> tuple[bool, Any]:
    return data._for_folds, data._fold_groups


def refusal(what: str, remedy: str = COLLECT) -> ValueError:
    return ValueError(
        f"{what} needs the rows together, and those of a distributed() frame stay on the workers. {remedy}"
    )


def refuse_distributed(what: str, *data: Any, remedy: str = COLLECT) -> None:
    if any(isinstance(given, DistributedFrame) for given in data):
        raise refusal(what, remedy)
