"""The `jaxbcs` command."""

import argparse
import ctypes
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from types import ModuleType

from jaxbcs.cli import messages

# glibc's M_ARENA_MAX, M_MMAP_THRESHOLD and M_TRIM_THRESHOLD. All threads reuse one heap, which spares every
# iteration the page faults of fresh buffers. The largest go back to the system, or they would fragment it.
MALLOC = {-8: 1, -3: 12 << 20, -1: 256 << 20}

COMMANDS = {  # each is a module with `add_arguments` and `run`, and is imported only when it is named
    "demo": "reconstruct a simulated scan",
    "recon": "reconstruct a scan, or many",
    "info": "say what a file holds",
    "simulate": "undersample a fully sampled scan or an image",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs a command, and returns its exit status."""
    words = sys.argv[1:] if arguments is None else arguments
    options = _parser(words).parse_args(words)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = messages.warning
            if arguments is None:
                _take_over_process()
            _command(options.command).run(options)
    except KeyboardInterrupt:
        messages.error("interrupted")
        return 130
    except messages.EXPECTED as error:
        messages.error(messages.cause(error))
        return 1
    return 0


def _take_over_process() -> None:
    """Sets what a library must leave alone, but a command can choose for its own process."""
    os.environ.setdefault("JAXBCS_BACKEND", "local")  # nothing is exported, so trace for this machine only
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # more only compete with the solver's
    with suppress(AttributeError, OSError, TypeError):  # only glibc has it
        for option, value in MALLOC.items():
            ctypes.CDLL(None).mallopt(option, value)
    gc.disable()  # spares the collector JAX's modules, now and at exit
    import_module("jaxbcs._public")
    gc.freeze()
    gc.enable()
    import_module("jaxbcs._programs").keep_programs()


class _Version(argparse.Action):
    """Looks the version up only when asked, since reading package metadata is slow."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"jaxbcs {version('jaxbcs')}")
        parser.exit()


def _command(name: str) -> ModuleType:
    return import_module(f"{__name__}.{name}")


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("jaxbcs", description="Blind compressed sensing MRI. For research use.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary in COMMANDS.items():
        own = commands.add_parser(name, help=summary)
        if name in words:
            own.description = _command(name).__doc__
            _command(name).add_arguments(own)
    return parser
