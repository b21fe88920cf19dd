"""Running a command on each of many inputs, in one process, so that its programs are compiled once."""

import argparse
import hashlib
import json
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from math import inf
from pathlib import Path

from jaxbcs.cli import inputs, messages, table
from jaxbcs.io.atomic import replacing

Step = Callable[[argparse.Namespace], table.Row]  # the command, for one input and one output

RECORDS = ".jaxbcs"  # in the output folder: how each output was made, and its row of the table
ONE_FILE = ("report", "save_maps")


def add_arguments(parser: argparse.ArgumentParser, suffixes: Sequence[str]) -> None:
    """Adds the output and its format."""
    kinds = f"a file ({' '.join(suffixes)}), or a folder for many inputs"
    parser.add_argument("-o", "--output", required=True, help=kinds)
    parser.add_argument(
        "--format",
        type=lambda text: text.lstrip("."),
        choices=[suffix[1:] for suffix in suffixes],
        metavar="EXTENSION",
        help="that of the files in an output folder (default: npz)",
    )


def check_ranges(options: argparse.Namespace, **ranges: tuple[float, float]) -> None:
    """Refuses a number that no input could use, once and before any is read."""
    for name, (low, high) in ranges.items():
        if (value := getattr(options, name)) is not None and not low <= value <= high:
            wanted = f"at least {low}" if high == inf else f"between {low} and {high}"
            raise ValueError(f"--{name.replace('_', '-')} must be {wanted}, not {value}")


def run(options: argparse.Namespace, suffixes: Sequence[str], step: Step) -> None:
    """Takes the step for one input or, if the output is a folder, for each input that is not finished."""
    from jaxbcs.cli import folders

    output = Path(options.output)
    many = len(options.input) > 1 or folders.is_collection(Path(options.input[0]))
    if output.name.lower().endswith(tuple(suffixes)):
        if many or options.format:
            raise ValueError(f"{output} names one file: for many inputs, give -o a folder, and --format")
    elif many or options.format or options.output.endswith("/") or output.is_dir():
        _run_all(options, output, step)
        return
    step(argparse.Namespace(**vars(options) | {"input": options.input[0], "output": output}))


def _run_all(options: argparse.Namespace, folder: Path, step: Step) -> None:
    for flag in ONE_FILE:
        if getattr(options, flag, None):
            raise ValueError(f"--{flag.replace('_', '-')} names one file: leave it out for many inputs")
    sources, rows, failed = _sources(options, folder), {}, []
    (folder / RECORDS).mkdir(parents=True, exist_ok=True)
    for number, (source, name) in enumerate(sources.items(), 1):
        messages.fact(f"{number} of {len(sources)}", source)
        try:
            with warnings.catch_warnings():  # or a warning would show only for the first file that earns it
                warnings.showwarning = messages.warning_about(source)
                rows[source] = _run_one(_own(options, source, name, folder), folder / RECORDS / name, step)
        except Exception as error:  # whatever one file does, the others go on
            cause = messages.cause(error).removeprefix(f"{source}: ")
            messages.error(f"{source}: {cause}")
            rows[source] = {"status": f"failed: {cause}"}
            failed.append(source)
    table.write(folder / "scores.csv", rows)
    if failed:
        raise ValueError(f"{len(failed)} of {len(sources)} inputs failed: {messages.some(failed)}")


def _sources(options: argparse.Namespace, output: Path) -> dict[str, Path]:
    """Returns each input, with the name of its output."""
    from jaxbcs.cli import folders
    from jaxbcs.io.sources import locate

    taken = [output, *inputs.files(argparse.Namespace(**vars(options) | {"input": None}))]
    paths: dict[str, Path] = {}
    for source in options.input:
        path, variable = locate(source)
        if not folders.is_collection(path):
            paths[source if variable else str(folders.whole(path))] = folders.whole(path)
            continue
        if path.resolve() == output.resolve():
            raise ValueError(f"{output} holds the inputs, so outputs would be taken for more: choose another")
        found, others = folders.contents(path, taken)
        if not found:
            raise ValueError(f"{path} holds no scan and no image: name the folders or the files that do")
        if others:
            messages.fact("left out", messages.some(others))
        paths |= {str(entry): entry for entry in found}
    names = folders.names(list(paths.values()))
    if len(set(names)) < len(names):
        raise ValueError("a file is named twice, and its outputs would have one name: give it once")
    return dict(zip(paths, names, strict=True))


def _own(options: argparse.Namespace, source: str, name: Path, folder: Path) -> argparse.Namespace:
    """Returns the options for one input. Where an array is given as a folder, it has a file of its own."""
    from jaxbcs.cli import folders

    own = vars(options) | {"input": source, "output": folder / f"{name}.{options.format or 'npz'}"}
    for role in (*inputs.ARRAYS, "sequence"):
        if isinstance(given := own[role], str) and folders.is_collection(Path(given)):
            own[role] = str(folders.namesake(Path(given), name, role))
    return argparse.Namespace(**own)


def _run_one(options: argparse.Namespace, record: Path, step: Step) -> table.Row:
    record = record.with_name(f"{options.output.name}.json")
    with suppress(OSError, ValueError, KeyError, TypeError):  # there is no record, or it is damaged
        if (kept := json.loads(record.read_text()))["stamp"] == _stamp(options):
            messages.fact("skipped", f"{options.output} is finished")
            return dict(kept["row"])
    for path in (record, options.output):
        path.parent.mkdir(parents=True, exist_ok=True)
    row = step(options)
    with replacing(record) as draft:
        draft.write_text(json.dumps({"stamp": _stamp(options), "row": row}))
    return row


def _stamp(options: argparse.Namespace) -> str:
    """Returns a digest of the options that are set, and of the size and date of the inputs and the output."""
    files = [
        file
        for path in map(Path.absolute, (*inputs.files(options), options.output))
        for file in (path, *sorted(path.glob("*")), path.with_suffix(".cfl"), path.with_suffix(".data"))
        if file.is_file()
    ]
    dates = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    given = {name: value for name, value in vars(options).items() if value is not None}
    given |= {"input": Path(options.input).name, "output": None, "format": None}
    return hashlib.sha256(json.dumps([given, dates], sort_keys=True, default=str).encode()).hexdigest()
