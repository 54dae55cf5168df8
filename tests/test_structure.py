"""The shape of the code that docs/contributing.md describes."""

import ast
import graphlib
import inspect
import re

import pytest
from helpers import ROOT

import clrseq
from clrseq.core.options.docstrings import documented_arguments

PACKAGE = ROOT / "clrseq"
MODULES = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}


def imports(name):
    for node in ast.walk(ast.parse(MODULES[name].read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            parts = [*name.split(".")[: -node.level], *filter(None, [node.module])]
            for each in node.names:
                options = (".".join([*parts, each.name]), ".".join(parts), ".".join([*parts, "__init__"]))
                yield next(option for option in options if option in MODULES)


def test_imports_run_one_way():
    rows = re.findall(
        r"^\| (`.*?`) \|", (ROOT / "docs" / "contributing.md").read_text().split("## Rules")[0], re.MULTILINE
    )
    layer = {name: place for place, row in enumerate(rows) for name in re.findall("`(.*?)`", row)}
    graph = {name: set(imports(name)) - {"__init__"} for name in MODULES if not name.startswith("__")}
    for name, others in graph.items():
        for other in others:
            assert layer[other.split(".")[0]] <= layer[name.split(".")[0]], f"{name} imports {other}"
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_only_the_store_reads_a_records_dictionary():
    readers = {name for name, path in MODULES.items() if re.search(r'uns_field\(|get\("uns"|\.uns\b', path.read_text())}
    assert readers == {
        "io.dataset",
        "io.copies",
        "results.storage",
        "results.combination_storage",
        "results.excerpts",
        "study.preprocess.pooled_file",
    }


def public_functions():
    functions = [getattr(module, name) for module in (clrseq, clrseq.pl) for name in module.__all__]
    estimator = clrseq.ContrastiveRegression
    return [*filter(inspect.isfunction, functions), estimator, estimator.fit, estimator.predict, estimator.transform]


@pytest.mark.parametrize("function", public_functions(), ids=lambda function: function.__qualname__)
def test_every_argument_is_documented(function):
    assert documented_arguments(function) == set(inspect.signature(function).parameters) - {"self"}


def test_fit_refuses_unknown_and_missing_arguments_as_any_function_does(gaussian):
    with pytest.raises(TypeError, match="groupby"):
        clrseq.fit(gaussian)
    with pytest.raises(TypeError, match="dimms"):
        clrseq.fit(gaussian, groupby="a", foreground="b", response="c", dimms=1)
