"""Compiling less: it is most of a test run."""

from contextlib import contextmanager, nullcontext
from functools import partial
from unittest.mock import patch

import jax


@contextmanager
def quickly():
    """For tiny problems, which take far longer to optimise than to run."""
    jax.config.update("jax_disable_most_optimizations", True)
    try:
        with sooner():
            yield
    finally:
        jax.config.update("jax_disable_most_optimizations", False)


def sooner():
    """For any problem: JAX 0.10's older code generator takes less time, and its code is nearly as fast."""
    if not jax.__version__.startswith("0.10."):
        return nullcontext()
    options = partial(_with_older_generator, jax._src.compiler.get_compile_options)
    return patch("jax._src.compiler.get_compile_options", options)


def _with_older_generator(get_options, **arguments):
    options = get_options(**arguments)
    options.env_option_overrides = [("xla_cpu_use_fusion_emitters", False)]
    return options
