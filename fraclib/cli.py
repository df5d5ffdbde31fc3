"""Reproduce papers on fractional-order epidemic models, and run their notebooks."""

import argparse
import io
import math
import shlex
import signal
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fraclib.names import unknown_name
from fraclib.runner import TIMEOUT, RunError

if TYPE_CHECKING:
    from fraclib.runner.batch import Job, Outcome

# Each command imports what it needs, so that --help and a typing error answer at once.


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 0, or 1 if a notebook failed, 2 for a refusal, and 128 + N after signal N."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Not every terminal can show an α.
    options = _parser().parse_args(_shield_values(sys.argv[1:] if arguments is None else arguments))
    try:
        return options.command(options)
    except (RunError, OSError) as error:
        print(f"fraclib: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        return 128 + signal.SIGINT


def _parser() -> argparse.ArgumentParser:
    running = argparse.ArgumentParser(add_help=False)
    running.add_argument(
        "-p",
        nargs=2,
        action="append",
        default=[],
        dest="given",
        type=lambda word: word.removeprefix("\0"),
        metavar=("NAME", "VALUE"),
        help="set a parameter, in each notebook that has it: 0.5, 1/365, false, '[0.5,0.6]', text",
    )
    running.add_argument(
        "--out", type=Path, default="results", metavar="DIR", help="where to write (results)"
    )
    running.add_argument(
        "--jobs",
        type=_positive(int),
        metavar="N",
        help="notebooks to run at a time (one for each core, up to 4)",
    )
    running.add_argument(
        "--timeout",
        type=_positive(float),
        default=TIMEOUT,
        metavar="SECONDS",
        help=f"the time allowed for each notebook ({TIMEOUT:g})",
    )

    parser = argparse.ArgumentParser(prog="fraclib", description=__doc__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Callable, *parents: argparse.ArgumentParser) -> Callable:
        sub = commands.add_parser(
            name, parents=parents, help=action.__doc__, description=action.__doc__
        )
        sub.set_defaults(command=action)
        return sub.add_argument

    command("reproduce", _reproduce, running)(
        "keys", nargs="*", metavar="KEY", help="a paper's key (all papers)"
    )
    command("run", _run, running)(
        "names", nargs="+", metavar="NOTEBOOK", help="a key, a path, or papers, lectures or all"
    )
    command("list", _list)("name", nargs="?", metavar="KEY", help="a key or a path")
    command("init", _init)("folder", type=Path, metavar="DIR", help="no file in it is overwritten")
    return parser


def _shield_values(arguments: Sequence[str]) -> list[str]:
    """Keep argparse from taking the value in `-p x -1e-3` for an option."""
    words = list(arguments)
    for k in range(2, len(words)):
        if words[k - 2] == "-p" and words[k] != "-p" and not words[k].startswith("--"):
            words[k] = "\0" + words[k]
    return words


def _positive(kind: type) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not 0 < kind(text) < math.inf:
            raise argparse.ArgumentTypeError(f"{text} is not a positive number")
        return kind(text)

    return number


def _reproduce(options: argparse.Namespace) -> int:
    """Regenerate the figures, tables and claims of papers."""
    from fraclib.runner import catalog

    keys = [path.stem for path in catalog.papers()]
    if not keys:
        raise RunError(f"There are no notebooks in {catalog.home() / 'notebooks' / 'papers'}.")
    for key in options.keys:
        if key not in keys:
            hint = "`fraclib run` takes any other notebook."
            raise RunError(f"{unknown_name('paper', key, keys)} {hint}")
    options.names = options.keys or keys
    return _run(options)


def _run(options: argparse.Namespace) -> int:
    """Run any notebooks, and render them as HTML."""
    from fraclib.runner import catalog, run

    jobs = run.prepare(catalog.find(options.names), options.given)
    if not jobs:
        raise RunError(f"There are no {options.names[0]} in {catalog.home() / 'notebooks'}.")
    for name, _ in options.given:
        if others := [job.key for job in jobs if name not in job.overrides]:
            owners = ", ".join(job.key for job in jobs if name in job.overrides)
            print(f"-p {name} applies to {owners}. Run without it: {', '.join(others)}.")
    print(f"Running {', '.join(job.key for job in jobs)}.", flush=True)
    out = options.out.expanduser()
    outcome = run.run(jobs, out, options.jobs, options.timeout)
    _summarise(jobs, outcome, out)
    return outcome.status


def _summarise(jobs: Sequence["Job"], outcome: "Outcome", out: Path) -> None:
    from fraclib.runner import results

    for key, message in outcome.failed.items():
        print(f"\n{key} failed. {message}", file=sys.stderr)
    rows = []
    for job in jobs:
        folder = out / job.key
        if job.key in outcome.finished:
            kinds = {"figure": "*.png", "table": "*.tex"}
            counts = {kind: len(list(folder.glob(pattern))) for kind, pattern in kinds.items()}
            items = ", ".join(f"{n} {kind}{'s' * (n > 1)}" for kind, n in counts.items() if n)
            verdicts = results.count_verdicts(results.read_claims(folder))
            claims = ", ".join(f"{n} {verdict}" for verdict, n in verdicts.items())
            news = "; ".join(filter(None, [items, claims and f"claims: {claims}"]))
            rows.append((str(folder), news or "rendered"))
        else:
            state = "FAILED" if job.key in outcome.failed else "stopped"
            kept = "earlier results kept" if folder.exists() else "nothing written"
            rows.append((str(folder), f"{state}; {kept}"))
    print(f"\n{_columns(rows)}")
    if outcome.finished:
        print(f"\nReport: {out / results.REPORT}")
    if outcome.signal:
        print(f"Stopped by {signal.Signals(outcome.signal).name}.", file=sys.stderr)


def _list(options: argparse.Namespace) -> int:
    """List the notebooks, or one notebook's parameters and defaults."""
    from fraclib.runner import catalog, parameters

    if not options.name:
        for group, paths in {"papers": catalog.papers(), "lectures": catalog.course()}.items():
            rows = [(path.stem, catalog.title(catalog.read(path))) for path in paths]
            print(f"{group}\n{_columns(rows)}\n")
        print(f"They are in {catalog.home() / 'notebooks'}. For parameters: fraclib list KEY")
        return 0
    for path in catalog.find([options.name]):
        notebook = catalog.read(path)
        rows = [
            (f"{name} = {parameter.default!r}", parameter.description)
            for name, parameter in parameters.declared(notebook, path.stem).items()
            if name != "out"
        ]
        print(f"{path.stem}: {catalog.title(notebook)}\n{_columns(rows) or '  no parameters'}")
    return 0


def _init(options: argparse.Namespace) -> int:
    """Copy the notebooks into a folder, to edit or teach from."""
    from fraclib.runner.starter import init

    folder = options.folder.expanduser()
    copied, kept = init(folder)
    for path in kept:
        print(f"Kept your {path}, which differs from ours.")
    print(f"Copied {len(copied)} file{'s' * (len(copied) != 1)} to {folder}. To begin:")
    print(f"  cd {shlex.quote(str(folder))}\n  jupyter lab notebooks/index.ipynb")
    return 0


def _columns(rows: Sequence[tuple[str, str]]) -> str:
    """Align two columns. A very long cell does not push the others out."""
    width = max((len(left) for left, _ in rows if len(left) <= 40), default=0)
    return "\n".join(f"  {left:{width}}  {right}".rstrip() for left, right in rows)
