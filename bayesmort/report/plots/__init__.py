"""Plots. Each draws on the Matplotlib axes `ax`, or on a new figure, and returns the axes."""

from bayesmort.report.plots.causes import death_probabilities, decomposition, years_lost
from bayesmort.report.plots.cohorts import cohort_effect, residuals_by_cohort
from bayesmort.report.plots.fits import age_levels, curves, excess, parameter, ranks, residuals
from bayesmort.report.plots.forecasts import age_fan, cause_shares, fan, gains, life_expectancy
from bayesmort.report.plots.held_out import ladder, scores
from bayesmort.report.plots.improvements import improvements
from bayesmort.report.plots.style import cause_colours

__all__ = [
    "age_fan",
    "age_levels",
    "cause_colours",
    "cause_shares",
    "cohort_effect",
    "curves",
    "death_probabilities",
    "decomposition",
    "excess",
    "fan",
    "gains",
    "improvements",
    "ladder",
    "life_expectancy",
    "parameter",
    "ranks",
    "residuals",
    "residuals_by_cohort",
    "scores",
    "years_lost",
]
