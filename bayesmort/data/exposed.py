"""A scheme's own deaths and exposures, as counted from the records of its members."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Exposed:
    """What `bayesmort.actuarial.read_experience` gives.

    Attributes:
        table: A row for each `year`, `sex` and `age` last birthday, and any `band` or `group`, with
            its `deaths` and its central `exposure` in years. If the records have amounts,
            `deaths_amount` and `exposure_amount` weight each life by its own, and
            `exposure_squares` by the square of it.
        left: The ids of those who left alive.
        notes: What was assumed.
    """

    table: pd.DataFrame
    name: str = "the records"
    left: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        table = self.table
        summary = (
            f"Experience of {self.name}, {table['year'].min()}-{table['year'].max()}: "
            f"{table['deaths'].sum():,.0f} deaths in {table['exposure'].sum():,.0f} years of life, "
            f"at ages {table['age'].min()} to {table['age'].max()}"
        )
        return "\n  ".join([summary, *self.notes])
