"""What fits and loaded models offer alike, from their model alone."""

from typing import Any

from lqa._core.messages import check_flag
from lqa._models.model import LinearModel


class HoldsModel:
    def _held_model(self, reest: bool) -> LinearModel:
        raise NotImplementedError

    def to_sql(
        self,
        dialect: str = "postgres",
        *,
        type: str = "response",
        offset: Any = None,
        unseen: str = "error",
        reest: bool = False,
    ) -> str:
        """One SQL expression for the predicted mean, with the offset. It needs the `sql` extra.

            connection.execute(f"SELECT id, {fit.to_sql('sqlite')} AS frequency FROM policies")

        It reads the columns that `predict` reads, and gives the same numbers; NULL where that gives NaN or raises.

        dialect: one of sqlglot's, such as "sqlite", "duckdb", "postgres", "mysql", "tsql" or "snowflake".
        type: "response" for the mean, or "link" for the linear predictor.
        offset: the name of a column, or a number. It is needed if the fit's offset was an array.
        unseen: a level that was not seen in training gives NULL, or with "reference" counts as the reference level.
            In a ridge or table term it has the effect 0, unless this is "nan".
        reest: take a smurf fit's re-estimated coefficients.
        """
        from lqa._models.sql.prediction import model_sql

        return model_sql(self._held_model(check_flag("reest", reest)), dialect, type, offset, unseen)


def model_of(holder: HoldsModel) -> LinearModel:
    return holder._held_model(False)
