"""Flags that several commands take, so that each means the same everywhere."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import MISSING
from pathlib import Path
from typing import Annotated, Any

import typer

from ..core.options import choices
from ..core.options.described import RUN, description_of
from ..core.options.docstrings import SHARED
from ..core.options.fitting import FIT_OPTIONS


def option(text: str, metavar: str | None = None, panel: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


def output(text: str, metavar: str = "FILE") -> Any:
    return option(text, metavar, None, "--output", "-o")


def flag(name: str, text: str, panel: str | None = None, *short: str) -> Any:
    return option(text, " ", panel, name, *short)


def fit_parameter(name: str, panels: Mapping[str, str | None]) -> inspect.Parameter:
    """The flag for one of `fit`'s options. One that is on by default gets a flag that turns it off."""
    found = FIT_OPTIONS[name]
    about, default = description_of(found), found.default
    panel = panels.get(name, about.panel)
    kind: Any = about.typed_as or found.type
    if kind is bool:
        name, text = (
            (f"no_{name}", f"Do not {about.text[0].lower()}{about.text[1:]}") if default else (name, about.text)
        )
        info, default = flag("--" + name.replace("_", "-"), text, panel), False
    else:
        text = about.text + " Repeats." * (kind == list[str])
        info = option(text, about.metavar, panel, *(["--output", "-o"] if name == "output" else []))
    if default is MISSING:
        default = inspect.Parameter.empty
    elif default in (None, ()):
        kind, default = kind | None, None
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, info])


def also_takes(
    *names: str, panels: Mapping[str, str | None] | None = None
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these options of `fit`, which reach it as keyword arguments, and --quiet.

    `panels` moves some of them to another panel of the help.
    """

    def extend(command: Callable[..., None]) -> Callable[..., None]:
        own = [each for each in inspect.signature(command).parameters.values() if each.kind != each.VAR_KEYWORD]
        quiet = Annotated[bool, flag("--quiet", "Print only warnings and errors.", RUN, "-q")]
        last = inspect.Parameter("quiet", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=quiet)
        parameters = [*own, *(fit_parameter(name, panels or {}) for name in names), last]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        return command

    return extend


# Released defaults stay, so a command says when it uses one that the manual advises against.
DEFAULT_ORDER = "Genes are ordered by loading, the default. We advise --by score, which holds better in other cohorts."
DEFAULT_MODEL = "This is --model clr, the default. --model total usually predicts better."

READING = ("id_column", "orientation", "layer", "use_raw", "input_scale")
RUNNING = ("threads", "scheduler", "workers")

Input = Annotated[
    Path,
    typer.Argument(
        metavar="IN", help="An .h5ad file, a zarr store, a 10x matrix, or a table: counts, GEO, GCT or proteins."
    ),
]
Fitted = Annotated[Path, typer.Argument(metavar="FIT.h5ad", help="The output of 'clrseq fit'.")]
NewFile = Annotated[Path, output("The file to write.", "OUT.h5ad")]
TableOutput = Annotated[Path | None, output("Write a .tsv or .csv file instead of printing.")]
TablesOrCopy = Annotated[
    list[Path] | None,
    output("A .tsv or .csv file for the table, or an .h5ad copy of the fit with the result. Repeats."),
]
Key = Annotated[str, option(SHARED["key"], "KEY")]
Group = Annotated[str | None, option(SHARED["group"], "LABEL")]
Response = Annotated[str | None, option("Only this response of a fit with several.", "COL")]
By = Annotated[choices.Score, option(SHARED["by"], "ORDER")]
Direction = Annotated[choices.Direction, option(SHARED["direction"], "both|up|down")]
Level = Annotated[float, option(SHARED["level"], "P")]
SourceFile = Annotated[Path | None, option(SHARED["source"], "IN")]
