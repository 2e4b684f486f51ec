"""The sampler's options, which are the same in every command that fits a model."""

from typing import Annotated

from bayesmort.cli.flags import count_option, option

Draws = Annotated[
    int | None,
    count_option("The draws that each chain of the sampler keeps.", 8, "the model's", "Sampler"),
]
Tune = Annotated[
    int | None,
    count_option("The draws that each chain first spends on tuning.", 1, "the model's", "Sampler"),
]
Chains = Annotated[
    int | None, count_option("The number of independent runs of the sampler.", 1, "4", "Sampler")
]
TargetAccept = Annotated[
    float | None,
    option(
        "RATE",
        "The share of steps that the sampler aims to accept. If it diverges, raise this toward 1.",
        panel="Sampler",
    ),
]
