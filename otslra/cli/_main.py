"""The command line of ``otslra``: its options, and its way of failing."""

from __future__ import annotations

import argparse
import contextlib
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from otslra.cli import _commands
from otslra.cli._columns import MAXIMUM_INPUTS, MAXIMUM_RUNS
from otslra.cli._grid import MAXIMUM_BYTES, MAXIMUM_CELLS, SEPARATORS, Dialect
from otslra.cli._names import split_list

_ABOUT = f"""\
Build a metamodel from a table of a simulator's runs, with a report on how far to trust it.

examples:
  otslra fit runs.csv --outputs stress,mass --out study
  otslra predict study.otslra points.csv --out predicted.csv
  otslra next study.otslra --size 10 --out next.csv

A table is a CSV, text, Excel or OpenDocument file with one row per run under a row of names,
of up to {MAXIMUM_BYTES // 2**20} MB and {MAXIMUM_CELLS:,} cells. "otslra fit --help" lists the options."""
_FIT = f"""\
Fit a metamodel, and print its error, the outputs' moments and the inputs' Sobol' indices.

Every column that is not an output is an input, but for run numbers and those of --ignore. An input may
hold labels. Text in an output marks a failed run.
The limit is {MAXIMUM_RUNS:,} runs of {MAXIMUM_INPUTS:,} inputs.
A list of columns takes names (stress,mass), ranges (t1:t50) and patterns ("temperature*")."""
_DISTRIBUTION = """\
The table of --distribution has one row per input, with OpenTURNS' names and parameters:
  input,distribution
  load,"Normal(10, 2)"
  modulus,"LogNormalMuSigma(210e9, 21e9)"
  material,"UserDefined(oak=0.7, steel=0.3)" """


def _rows(text: str) -> tuple[range, ...]:
    spans = [re.fullmatch(r"(\d+)(?:-(\d+))?", item) for item in split_list(text)]
    if not all(spans):
        raise argparse.ArgumentTypeError(f"give row numbers, such as 7,12-14, not {text!r}")
    return tuple(range(int(span[1]), int(span[2] or span[1]) + 1) for span in spans if span)


def _separator(text: str) -> str:
    letter = {**SEPARATORS, r"\t": "\t"}.get(text, text)
    if len(letter) != 1 or letter in '"\r\n':
        raise argparse.ArgumentTypeError(f"give one character, or one of {', '.join(SEPARATORS)}")
    return letter


def _decimal(text: str) -> str:
    if (mark := {"point": ".", "comma": ","}.get(text, text)) not in (".", ","):
        raise argparse.ArgumentTypeError("give point or comma")
    return mark


def _seed(text: str) -> int:
    if not (text.isdecimal() and int(text) < 2**32):
        raise argparse.ArgumentTypeError(f"give a whole number from 0 to {2**32 - 1}")
    return int(text)


def _add_dialect(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading a table (by default, found from the file)").add_argument
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--header-row", type=int, metavar="N", help="the row of the columns' names, from 1")
    add("--skip-rows", type=_rows, default=(), metavar="ROWS", help="rows to leave out, such as 7,12-14")
    add("--separator", type=_separator, metavar="S", help=f"{', '.join(SEPARATORS)}, or one character")
    add("--decimal", type=_decimal, metavar="MARK", help="point or comma")
    add("--encoding", metavar="NAME", help="such as utf-8, cp1252 or shift_jis")


def _parser() -> argparse.ArgumentParser:
    raw = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser("otslra", description=_ABOUT, formatter_class=raw)
    with contextlib.suppress(PackageNotFoundError):  # a clone that was never installed has no version
        parser.add_argument("--version", action="version", version=f"otslra {version('otslra')}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="fit | predict | next")
    study, out = "the .otslra file that fit wrote", "the CSV file to write; by default, standard output"

    text = "fit a metamodel to a table of runs, and write its report"
    fit = commands.add_parser("fit", help=text, description=_FIT, epilog=_DISTRIBUTION, formatter_class=raw)
    fit.add_argument("runs", type=Path, help="the table of runs")
    for option, text in (
        ("--outputs", "the columns that the simulator computed (required)"),
        ("--inputs", "the inputs' columns; by default, all the others"),
        ("--ignore", "columns that are neither, such as dates and comments"),
    ):
        fit.add_argument(option, type=split_list, action="extend", default=[], metavar="COLUMNS", help=text)
    text = "a table of the inputs' distributions; by default they are inferred from the runs"
    fit.add_argument("--distribution", type=Path, metavar="FILE", help=text)
    fit.add_argument("--out", type=Path, metavar="NAME", help="write NAME.otslra and the report, NAME.html")
    fit.add_argument("--json", action="store_true", help="print one JSON object in place of the summary")
    fit.add_argument("--jobs", type=int, default=1, metavar="N", help="processes to use; -1 is one per core")

    text = "predict the outputs at new points, with intervals for a new run"
    predict = commands.add_parser("predict", help=text, description=f"{text.capitalize()}.")
    predict.add_argument("study", type=Path, help=study)
    predict.add_argument("points", type=Path, help="a table with a column for each input, in any order")
    predict.add_argument("--level", type=float, default=0.95, help="that of the intervals (default: 0.95)")

    text = "propose the runs that would improve the metamodel most, the best first"
    propose = commands.add_parser("next", help=text, description=f"{text.capitalize()}.")
    propose.add_argument("study", type=Path, help=study)
    propose.add_argument("--size", type=int, default=10, metavar="N", help="how many runs (default: 10)")
    text = "a table of points to keep away from: runs that are under way, or that failed"
    propose.add_argument("--pending", type=Path, metavar="FILE", help=text)

    for each in predict, propose:
        each.add_argument("--out", type=Path, metavar="FILE", help=out)
    for each in fit, propose:
        each.add_argument(
            "--seed", type=_seed, default=0, metavar="N", help="of the random choices (default: 0)"
        )
    for each, command in (fit, _commands.fit), (predict, _commands.predict), (propose, _commands.propose):
        _add_dialect(each)
        each.set_defaults(command=command)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0, or 1 after an error, or 2 after a mistake in the options."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):  # a console may lack the letters of a name
            stream.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:] if arguments is None else arguments
    options = _parser().parse_args(arguments or ["--help"])
    dialect = Dialect(**{name: getattr(options, name) for name in Dialect.__dataclass_fields__})
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: _commands.tell(f"Warning: {message}")
            options.command(options, dialect)
        sys.stdout.flush()
    except KeyboardInterrupt:
        _commands.tell("otslra: interrupted.")
        return 130
    except BrokenPipeError:  # the reader, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        _commands.tell(f"otslra: {f'{error.filename}: {error.strerror}.' if error.filename else error}")
        return 1
    except (ValueError, TypeError, RuntimeError, ImportError, MemoryError) as error:
        _commands.tell(f"otslra: {str(error) or type(error).__name__}")
        return 1
    return 0
