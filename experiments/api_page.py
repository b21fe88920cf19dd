"""Writes docs/api.md from the docstrings: `python -m experiments.api_page`."""

import enum
import inspect
import pkgutil
import re
from pathlib import Path
from typing import Any

PAGE = Path(__file__).parents[1] / "docs/api.md"
OPENING = """# API

These names are public, and programs written against them keep working. Anything else, such as `state.codes`,
may change. `make docs` writes this page from the docstrings.
"""
SECTIONS = {
    "Recover an image": "recover Solution Outcome Choice Denoiser DataTerm denoise",
    "Reconstruct a scan": "reconstruct Result Fit Scan plot.report",
    "Files": "io.read io.read_image io.write io.load_result io.demo_image",
    "Operators": "Fourier Sense NonCartesian Mask Convolution Tomography Dense Stack as_operator join "
    "Operator Diagonal check_adjoint",
    "Run the solver yourself": "solve init step solve_slices Algorithm A1 A2 A3 A4 Union NonLocal "
    "State Info Status",
    "Sampling patterns and scores": "sampling.variable_density sampling.poisson_disc sampling.random_lines "
    "sampling.equispaced psnr ssim hfen",
    "Parts for other methods": "conjugate_gradient patches.PatchGrid patches.match_patches",
}


def page() -> str:
    """Returns the page's text."""
    index, entries = [], []
    for title, names in SECTIONS.items():
        links = (f"[`{name}`](#{name.lower().replace('.', '')})" for name in names.split())
        index.append(f"| {title} | {', '.join(links)} |")
        entries += [f"## {title}", *map(_entry, names.split())]
    return "\n".join([OPENING, "| topic | names |", "| --- | --- |", *index, "", "\n\n".join(entries), ""])


def _entry(name: str) -> str:
    thing = pkgutil.resolve_name(f"jaxbcs.{name}")
    parts = [f"### {name}", _markdown(thing.__doc__)]
    if isinstance(thing, enum.EnumType):
        parts.append("Its members are " + ", ".join(f"`{member}`" for member in thing.__members__) + ".")
    elif not getattr(thing, "_is_protocol", False):
        parts.insert(1, f"`{name}{_arguments(thing)}`")
    members = vars(thing).items() if inspect.isclass(thing) else ()
    if lines := [line for member in members if (line := _member(*member))]:
        parts += ["Methods and properties:", "\n".join(lines)]
    return "\n\n".join(parts)


def _member(name: str, member: Any) -> str | None:
    """Returns the line of a public method or property that has a docstring of its own."""
    public = name == "__call__" or not name.startswith("_")
    if not (public and (isinstance(member, property) or callable(member))):
        return None
    call = "" if isinstance(member, property) else re.sub(r"self(, )?", "", _arguments(member), count=1)
    return member.__doc__ and f"- `{name}{call}`: {' '.join(member.__doc__.split())}"


def _arguments(function: Any) -> str:
    bare = (each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values())
    return re.sub(r"<function .*? at \w+>", "...", str(inspect.Signature(list(bare))))


def _markdown(docstring: str) -> str:
    """Turns sections such as "Args:" into lists, and fences the examples."""
    paragraphs = []
    for text in inspect.cleandoc(docstring).split("\n\n"):
        if text.startswith(">>>"):
            text = f"```pycon\n{text}\n```"
        elif re.match(r"\w+:\n", text):
            text = re.sub(r"\n {4}([\w*]+): ", r"\n- `\1`: ", re.sub(r"\n {8}", " ", text))
            text = re.sub(r"\n *", "\n\n", text, count=1)
        paragraphs.append(text)
    return "\n\n".join(paragraphs)


if __name__ == "__main__":
    PAGE.write_text(page())
