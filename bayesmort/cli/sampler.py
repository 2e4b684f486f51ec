"""The sampler's options, which are the same in every command that fits a model."""

from typing import Annotated

from bayesmort.cli.flags import count_option, option

Draws = Annotated[int | None, count_option("Draws a chain.", 8, "the model's", "Sampler")]
Tune = Annotated[int | None, count_option("Tuning draws a chain.", 1, "the model's", "Sampler")]
Chains = Annotated[int | None, count_option("Chains.", 1, "4", "Sampler")]
TargetAccept = Annotated[
    float | None, option("RATE", "Raise it toward 1 against divergences.", panel="Sampler")
]
