"""What every command does around its work: notices, thread limits, errors and tables."""

from __future__ import annotations

import functools
import logging
import os
import sys
import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer
from typer.core import TyperCommand, TyperGroup

from ..core.errors import ClrseqError
from ..core.notices import log, printable

if TYPE_CHECKING:
    import pandas as pd

TERMINAL_ROWS = 20
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "RAYON_NUM_THREADS",
    "ZARR_THREADING__MAX_WORKERS",
)


def _say(text: str, label: str = "", colour: str | None = None) -> None:
    lines = (label + printable(text)).split("\n")
    if sys.stderr.isatty():
        width = max(os.get_terminal_size(sys.stderr.fileno()).columns, 60)
        breaks: dict[str, Any] = {
            "subsequent_indent": "    ",
            "break_long_words": False,
            "break_on_hyphens": False,
        }
        lines = [textwrap.fill(line, width, **breaks) for line in lines]
    typer.echo(typer.style(label, fg=colour, bold=True) + "\n".join(lines)[len(label) :], err=True)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say(record.getMessage(), "Warning: " if record.levelno >= logging.WARNING else "", "yellow")


def _plain_flag(option: Any) -> Any:
    """Typer would show `<bool>` beside it, as if it took a value."""
    if option is not None:
        option.metavar = " "
    return option


class Group(TyperGroup):
    def get_help_option(self, ctx: Any) -> Any:
        return _plain_flag(super().get_help_option(ctx))


class Command(TyperCommand):
    def get_help_option(self, ctx: Any) -> Any:
        return _plain_flag(super().get_help_option(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """A flag that takes one value keeps the last, which is rarely what someone who repeats it means."""
        given = list(args)
        rest = super().parse_args(ctx, args)
        for option, count in Counter(self.make_parser(ctx).parse_args(args=given)[2]).items():
            if count > 1 and not option.multiple and not getattr(option, "is_flag", False):
                used = ctx.params[option.name]
                _say(
                    f"{option.opts[0]} takes one value, and was given {count}. The last is used: {used}.",
                    "Warning: ",
                    "yellow",
                )
        return rest


def command(function: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(function)
    def run(**arguments: Any) -> None:
        handler, level = _Notices(), log.level
        log.addHandler(handler)
        log.setLevel(logging.WARNING if arguments.get("quiet") else logging.INFO)
        # A library reads these as it loads; those already loaded are bounded where the work runs.
        if (arguments.get("threads") or 0) > 0 and "numpy" not in sys.modules:
            os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(arguments["threads"])))
        try:
            function(**arguments)
        except ClrseqError as error:
            _say(str(error), "Error: ", "red")
            raise typer.Exit(2) from None
        except MemoryError:
            _say("Out of memory. Lower --n-top-genes or --threads, or use --pseudobulk.", "Error: ", "red")
            raise typer.Exit(2) from None
        finally:
            log.removeHandler(handler)
            log.setLevel(level)

    return run


def passed_on(arguments: dict[str, Any], *own: str) -> dict[str, Any]:
    """A command's arguments for the function of the same name. Those not given keep its defaults."""
    arguments = arguments | arguments.get("more", {})
    return {
        name: value for name, value in arguments.items() if value is not None and name not in (*own, "quiet", "more")
    }


def is_default(context: typer.Context, name: str) -> bool:
    """Whether the user left this option out."""
    return getattr(context.get_parameter_source(name), "name", "") == "DEFAULT"


def check_tables(*paths: Path | None, also: tuple[str, ...] = (), inputs: Sequence[Path | None] = ()) -> None:
    from ..io.table_output import check_table_path

    given = [path for path in paths if path]
    if len({path.resolve() for path in given}) < len(given):
        raise ClrseqError("Two tables would go to the same file. Give each its own name.")
    for path in given:
        if path.exists() and any(source and source.exists() and path.samefile(source) for source in inputs):
            raise ClrseqError(f"{path} is one of the inputs, which this would replace. Choose another name.")
        check_table_path(path, also)


def deliver(
    table: pd.DataFrame, *paths: Path | None, rows: int | None = TERMINAL_ROWS, columns: Sequence[str] = ()
) -> None:
    """To the files, or else to stdout, where a terminal gets the first `rows` of each group, and any `columns`."""
    from ..io.table_output import show_table, write_table

    for path in filter(None, paths):
        write_table(table, path)
        log.info("Wrote %s.", path)
    if any(paths):
        return
    parts = [name for name in ("group", "response") if name in table]
    shown = table
    if rows and sys.stdout.isatty():
        shown = table.groupby(parts, sort=False).head(rows) if parts else table.head(rows)
    show_table(shown[[*columns, *parts]] if columns and sys.stdout.isatty() else shown)
    if len(shown) < len(table):
        log.info("These are %d of %s rows. A file (-o) or a pipe gets them all.", len(shown), f"{len(table):,}")


class Outputs:
    """The -o of a command that makes a table and can also store its result in the fit."""

    def __init__(self, paths: Sequence[Path] | None, inplace: bool, inputs: Sequence[Path] = ()) -> None:
        copies = [path for path in paths or () if path.suffix.lower() == ".h5ad"]
        if len(copies) > 1:
            raise ClrseqError("Give -o at most one .h5ad file.")
        self.tables = [path for path in paths or () if path not in copies]
        self.storage: dict[str, Any] = {"output": copies[0] if copies else None, "inplace": inplace}
        check_tables(*self.tables, also=(".h5ad",), inputs=inputs)

    def finish(self, table: pd.DataFrame, source: Path, rows: int | None = TERMINAL_ROWS) -> None:
        deliver(table, *self.tables, rows=rows)
        if target := source if self.storage["inplace"] else self.storage["output"]:
            log.info("Stored in %s.", target)
        else:
            log.info("To keep this in the fit, for its plots and report, give --inplace or -o OUT.h5ad.")
