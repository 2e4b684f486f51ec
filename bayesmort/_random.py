"""Seeds, and independent streams derived from them."""

import secrets

import numpy as np

from bayesmort._checks import whole_number


def resolve_seed(seed: int | None) -> int:
    """Check a seed, or choose one, so that every result can record the seed that repeats it."""
    return secrets.randbits(31) if seed is None else whole_number("seed", seed)


def stream(seed: int, *key: int) -> np.random.Generator:
    """The generator for one use of `seed`. Different keys give independent streams."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
