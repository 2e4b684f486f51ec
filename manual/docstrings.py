"""Let one entry of a docstring describe several arguments or attributes, as in "a, b: ..."."""

import re
from typing import Any

import griffe


class SharedEntries(griffe.Extension):
    """Griffe takes what follows a space in an entry's name for its type, unless it cannot break."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Join the names of each entry by spaces that do not break."""
        if obj.docstring is not None:
            obj.docstring.value = re.sub(
                r"(?m)^    \w+(, \w+)+:",
                lambda names: names[0].replace(", ", ",\N{NO-BREAK SPACE}"),
                obj.docstring.value,
            )
