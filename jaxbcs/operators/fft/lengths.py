"""Lengths at which an FFT is fast."""

import itertools
import math
from collections.abc import Sequence

KERNEL_AXES = 3
KERNEL_PRIME = 1000  # the kernel's time per pixel grows with a length's prime factors


def suits_kernel(lengths: Sequence[int]) -> bool:
    """Whether the kernel's FFT takes axes of these lengths."""
    return 1 <= len(lengths) <= KERNEL_AXES and all(_is_smooth(length, KERNEL_PRIME) for length in lengths)


def fast_length(least: int) -> int:
    """Returns the first length from `least` on with no prime factor above 5."""
    return next(length for length in itertools.count(least) if _is_smooth(length, 5))


def _is_smooth(length: int, largest_prime: int) -> bool:
    return pow(math.factorial(largest_prime), length.bit_length(), length) == 0
