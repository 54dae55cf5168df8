"""The command line. It only parses and prints, and imports nothing heavy until a command runs."""

import atexit
import gc
import io
import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from .. import __version__
from . import (
    combine,
    cv,
    enrich,
    fit,
    plot,
    posterior,
    predict,
    pseudobulk,
    rank_genes,
    report,
    simulate,
    summary,
    test,
)
from .console import Command, Group, command

app = typer.Typer(
    help="Find the genes that track a response which only cases have, and how much of each the controls share.\n\n"
    "Start with 'clrseq fit', then give its output to 'clrseq rank-genes' or 'clrseq report'.",
    no_args_is_help=True,
    add_completion=False,
    cls=Group,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_PANELS: dict[str, list[Callable[..., None]]] = {
    "Fit and rank": [fit.fit, rank_genes.rank_genes, combine.combine, predict.predict, summary.summary],
    "How far to trust a fit": [cv.cv, test.test, posterior.posterior],
    "Read a fit": [enrich.enrich, plot.plot, report.report],
    "Make data": [pseudobulk.pseudobulk, simulate.simulate],
}
for panel, functions in _PANELS.items():
    for function in functions:
        app.command(rich_help_panel=panel, no_args_is_help=True, cls=Command)(command(function))


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"clrseq {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", metavar=" ", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


def main() -> None:
    # Sweeping the imported libraries for cycles, again and again and at exit, takes a fifth of a short command.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # Leave by an exception, so that a scheduler's kill or a closed terminal also removes the unfinished file.
    for number in filter(None, (signal.SIGTERM, getattr(signal, "SIGHUP", None))):
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda number, _: sys.exit(128 + number))
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A table in a pipe is UTF-8 like one in a file, whatever the locale.
        sys.stdout.reconfigure(encoding=sys.stdout.encoding if sys.stdout.isatty() else "utf-8", errors="replace")
    app(prog_name="clrseq")
