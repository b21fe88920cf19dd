"""Lengths at which an FFT is fast."""

import itertools


def fast_length(least: int) -> int:
    """Returns the first length from `least` on with no prime factor above 5."""
    return next(size for size in itertools.count(least) if pow(30, size.bit_length(), size) == 0)
