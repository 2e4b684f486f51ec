"""A program that was written against a release keeps working."""

import json
from pathlib import Path

import pytest

from tests.released import interface


def still_takes(released, current):
    """Whether every call with the `released` arguments is a call with the `current` ones."""
    old, new = released.split(), current.split()
    names = {x.strip("*="): x for x in new}
    ordered = [x.strip("=") for x in old if not x.startswith("*")]
    return (
        ordered == [x.strip("=") for x in new[: len(ordered)]]
        and all(x.strip("*=") in names for x in old)
        and all(x.endswith("=") or x in old or f"*{x}" in old for x in new)
    )


def test_the_rule_tells_an_addition_from_a_break():
    assert still_takes("a b= *c=", "a b= d= *c= *e=")
    assert not any(still_takes("a b= *c=", x) for x in ("a *b= *c=", "a b *c=", "b= a *c=", "a b="))


@pytest.mark.slow
def test_every_released_name_and_argument_is_still_there():
    released, current = (
        json.loads(Path(__file__).with_name("released.json").read_text()),
        interface(),
    )
    assert sorted(released.keys() - current.keys()) == []
    assert {k: (v, current[k]) for k, v in released.items() if not still_takes(v, current[k])} == {}
