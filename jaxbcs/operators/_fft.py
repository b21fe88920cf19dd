"""Lengths at which an FFT is fast."""

import itertools
import math


def has_small_factors(length: int, largest: int) -> bool:
    """Whether no prime factor of the length is above `largest`."""
    return pow(math.factorial(largest), length.bit_length(), length) == 0


def fast_length(least: int) -> int:
    """Returns the first length from `least` on with no prime factor above 5."""
    return next(length for length in itertools.count(least) if has_small_factors(length, 5))
