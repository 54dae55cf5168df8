"""The parts of the manual that are made from the code.

As an MkDocs hook, this fills in the options of every command and the Python API. As a script, it rewrites the table
in columns.md, which is kept in the repository because no help text has it.
"""

import inspect
import re
import textwrap
from pathlib import Path

import typer.main

import clrseq
from clrseq.cli import app
from clrseq.results.columns import COLUMNS

COLUMNS_PAGE = Path(__file__).with_name("columns.md")
_COLUMNS_PLACE = re.compile(r"(?<=<!-- generated: columns -->\n).*?(?=<!-- end -->)", re.DOTALL)


def prose(text):
    """Help text as Markdown on one line. Flags, and commands and patterns in quotes, become code."""
    parts = re.split(r"(`.*?`)", " ".join(text.split()))
    for index in range(0, len(parts), 2):
        plain = parts[index].replace("<", "&lt;").replace("*", r"\*")
        parts[index] = re.sub(r"'((?:clrseq |\^).*?)'|(--[a-z][a-z-]*)", lambda at: f"`{at[1] or at[2]}`", plain)
    return "".join(parts)


def table(headings, rows):
    lines = ["| " + " | ".join(row) + " |" for row in [headings, *rows]]
    lines.insert(1, "|---" * len(headings) + "|")
    return "\n".join(lines)


def columns_page():
    rows = [
        [f"`{column.name}`", prose(column.meaning) + (" Only the model's genes have it." if column.of_model else "")]
        for column in COLUMNS.values()
    ]
    return _COLUMNS_PLACE.sub(lambda _: f"\n{table(['Column', 'Meaning'], rows)}\n\n", COLUMNS_PAGE.read_text())


def help_paragraph(paragraph):
    first, *rest = paragraph.splitlines()
    if rest and rest[0].startswith(" "):
        example = textwrap.dedent("\n".join(rest))
        return f"{first}\n\n```sh\n{example}\n```"
    return "<br>\n".join(prose(line) for line in [first, *rest])


def option_row(parameter):
    flags = parameter.opts if parameter.param_type_name == "option" else []
    usage = " ".join([", ".join(flags), parameter.metavar or ""]).strip()
    text = prose(parameter.help)
    if parameter.required:
        text += " **Required.**"
    elif parameter.default is not None and parameter.default is not False:
        text += f" Default: `{parameter.default}`."
    return [f"`{usage}`", text]


def commands():
    blocks = ["## Every option"]
    for name, command in typer.main.get_command(app).commands.items():
        blocks += [f"### clrseq {name}", *map(help_paragraph, command.help.split("\n\n"))]
        panels = {}
        for parameter in command.params:
            panels.setdefault(parameter.rich_help_panel or "Options", []).append(option_row(parameter))
        blocks += [table([title, "Meaning"], rows) for title, rows in panels.items()]
    return "\n\n".join(blocks)


def docstring_paragraph(paragraph):
    """Of a NumPy docstring, in which a name is followed by its indented description."""
    heading = re.match(r"(\w+)\n-+\n", paragraph)
    body = paragraph[heading.end() :] if heading else paragraph
    entries = re.findall(r"^(\S.*)\n((?: +.*\n?)+)", body, re.MULTILINE)
    if not entries:
        return f"**{heading[1]}:** {prose(body)}" if heading else prose(body)
    rows = [[", ".join(f"`{each.strip('`')}`" for each in names.split(", ")), prose(text)] for names, text in entries]
    return table([heading[1] if heading else "Name", "Meaning"], rows)


def function_blocks(name, function):
    signature = inspect.signature(function)
    parameters = [each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"]
    call = textwrap.fill(f"{name}{inspect.Signature(parameters)}", 100, subsequent_indent="    ")
    paragraphs = inspect.getdoc(function).split("\n\n")
    return [f"### {name}", f"```python\n{call}\n```", *map(docstring_paragraph, paragraphs)]


def api():
    estimator = clrseq.ContrastiveRegression
    methods = {f"ContrastiveRegression.{name}": getattr(estimator, name) for name in ("fit", "predict", "transform")}
    public = {f"clrseq.{name}": getattr(clrseq, name) for name in clrseq.__all__}
    sections = {
        "Every function": {name: each for name, each in public.items() if inspect.isfunction(each)},
        "Every plot": {f"clrseq.pl.{name}": getattr(clrseq.pl, name) for name in clrseq.pl.__all__},
        "The estimator's methods": {"clrseq.ContrastiveRegression": estimator} | methods,
    }
    blocks = []
    for title, functions in sections.items():
        blocks.append(f"## {title}")
        for name, function in functions.items():
            blocks += function_blocks(name, function)
    return "\n\n".join(blocks)


def on_page_markdown(markdown, **_):
    for make in (commands, api):
        marker = f"<!-- generated: {make.__name__} -->"
        if marker in markdown:
            markdown = markdown.replace(marker, make())
    return markdown


if __name__ == "__main__":
    COLUMNS_PAGE.write_text(columns_page())
