"""The names of causes of death that bayesmort gives by default."""

#: The papers' five main causes, and the remainder.
STANDARD_CAUSES = ("infectious", "cancer", "circulatory", "respiratory", "external", "other")

#: The cause that takes whatever the named ones leave.
REMAINDER = "other"

#: The label of the only cause in all-cause data.
ALL_CAUSES = "all"
