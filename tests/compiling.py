"""Compiling less: it is most of a test run."""

from contextlib import ExitStack, contextmanager
from functools import partial
from unittest.mock import patch

import jax


@contextmanager
def quickly():
    """For tiny problems, which take far longer to optimise than to run."""
    with ExitStack() as stack:
        jax.config.update("jax_disable_most_optimizations", True)
        stack.callback(jax.config.update, "jax_disable_most_optimizations", False)
        if jax.__version__.startswith("0.10."):  # its older code generator halves the time again
            options = partial(_with_older_generator, jax._src.compiler.get_compile_options)
            stack.enter_context(patch("jax._src.compiler.get_compile_options", options))
        yield


def _with_older_generator(get_options, **arguments):
    options = get_options(**arguments)
    options.env_option_overrides = [("xla_cpu_use_fusion_emitters", False)]
    return options
