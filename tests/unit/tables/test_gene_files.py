"""Which gene is which, and files of gene lists and gene sets."""

import numpy as np
import pandas as pd
import pytest
from dialects import saved
from helpers import refused

from clrseq.io.gene_lists import read_gene_list
from clrseq.io.gene_names import GeneNames
from clrseq.tables.gene_sets import read_gene_sets

ONE, TWO, THREE = (f"ENSG{number:011d}" for number in (1, 2, 3))


def genes(ids, symbols=None, **columns):
    var = pd.DataFrame(columns | ({"symbol": symbols} if symbols else {}), index=[str(each) for each in ids])
    return GeneNames.of(var, "symbol" if symbols else None)


@pytest.mark.parametrize(
    ("fitted", "new", "places"),
    [
        (genes([f"{ONE}.7", f"{TWO}.1"]), genes([TWO, f"{ONE}.8"]), [1, 0]),
        (genes([f"{ONE}.7", f"{ONE}.7_PAR_Y"]), genes([f"{ONE}.8_PAR_Y", f"{ONE}.8"]), [1, 0]),
        (genes(["AC004381.6", "A"]), genes(["AC004381.1", "A"]), [-1, 1]),
        (genes([f"{ONE}.1", f"{ONE}.2"]), genes([f"{ONE}.2"]), [-1, 0]),
        (genes([0, 1, 2], ["A", "B", "C"]), genes([0, 1, 2], ["C", "B", "D"]), [-1, 1, 0]),
        (genes([0, 1, 2], ["A", "B", None]), genes([0, 1, 2], ["B", "A", None]), [1, 0, -1]),
        (genes([0, 1, 2], ["A", "B", None]), genes([0, 1, 2]), [0, 1, 2]),
        (genes([0, 2]), genes([0, 1, 2]), [0, 2]),
        (genes([f"{ONE}.1", f"{TWO}.1"], ["TBCE"] * 2), genes([f"{TWO}.2", f"{ONE}.2"], ["TBCE"] * 2), [1, 0]),
        (genes([ONE, TWO], ["TBCE"] * 2), genes(["TBCE", "TBCE-1"], gene_ids=[TWO, ONE]), [1, 0]),
        (genes([ONE, TWO], ["TBCE"] * 2), genes([THREE, TWO], ["TBCE"] * 2), [-1, 1]),
        (genes([ONE, TWO], ["A", "B"]), genes(["B", "A"]), [1, 0]),
        (genes(["B", "A"]), genes([ONE, TWO], ["A", "B"]), [1, 0]),
    ],
)
def test_genes_match_between_files(fitted, new, places):
    assert list(new.match(pd.DataFrame({"gene": fitted.names, "gene_id": fitted.ids}))) == places


def test_genes_are_found_by_any_of_their_names():
    table = pd.DataFrame({"gene": ["TBCE", "TBCE-1", "NKX2-1"], "gene_id": [f"{ONE}.3", TWO, THREE]})
    found = GeneNames.from_table(table).find([ONE, f"{TWO}.9", "tbce", "TBCE-1", "NKX2", ""])
    assert found == [[0], [1], [0, 1], [1], [], []]
    assert genes([0, 1]).numbered and not genes([0, 1], ["A", "B"]).numbered


NAMES = ["TP53", "MYC", "EGFR", "KRAS", "HLA-A", "IL6"]
KNOWN = genes([*NAMES, "WAS", "CD4", "CD8A"])


@pytest.mark.parametrize(
    "text",
    [
        "TP53, MYC, EGFR,\nKRAS, HLA-A\nand IL6.\n",
        "TP53 MYC EGFR KRAS\nHLA-A IL6",
        "My genes of interest\nTP53;MYC\tEGFR\nKRAS, HLA-A IL6",
        'c("TP53", "MYC", "EGFR",\n  "KRAS", "HLA-A", "IL6")',
        str(NAMES),
        '"x"\n' + "".join(f'"{row}" "{name}"\n' for row, name in enumerate(NAMES, 1)),
        pd.Series(NAMES).to_csv(),
        "".join(f"{name}\tthis one was seen in our first screen\n" for name in NAMES),
    ],
)
def test_gene_lists_in_any_layout(text, tmp_path):
    warnings = []
    assert read_gene_list(saved(tmp_path / "genes.txt", text), KNOWN, warnings) == NAMES and not warnings


def test_a_table_with_genes_in_two_columns(tmp_path):
    path, warnings = saved(tmp_path / "genes.csv", "gene,partner\nTP53,CD4\nMYC,\nABSENT,\n"), []
    assert read_gene_list(path, KNOWN, warnings) == ["TP53", "MYC", "ABSENT"] and "'CD4'" in warnings[0]


SETS = {"Growth": ["CDK1", "CDK2", "MYC", "TP53"], "T cells": ["CD3E", "CD4", "CD8A"], "Other": ["CD9", "CDK4", "IL6"]}
BY_COLUMN = pd.DataFrame({name: pd.Series(members) for name, members in SETS.items()})
PAIRS = pd.Series(SETS).explode().rename_axis("term").rename("gene")


def lines(pattern, between):
    return "".join(pattern.format(name, between.join(members)) + "\n" for name, members in SETS.items())


@pytest.mark.parametrize(
    "text",
    [
        lines("{}\tna\t{}", "\t"),
        lines("{}\tGO:0001\t{}", "\t"),
        lines("{}\tWP254\t{}", "\t"),
        lines("{}\t{}", "\t"),
        lines("{}\t{}", ", "),
        lines("{}\tmy own\t{}", ","),
        lines("{},,{},,", ","),
        lines("{}: {}", ", "),
        lines("{}\t\t{},1.0", ",1.0\t"),
        "name\tdescription\tgenes\n" + lines("{}\tna\t{}", "\t"),
        BY_COLUMN.to_csv(sep="\t", index=False).replace("\n", "\nna\tna\tna\n", 1),
        BY_COLUMN.to_csv(sep="\t", index=False).replace("\n", "\nmy own\tfrom a paper\t\n", 1),
        BY_COLUMN.to_csv(index=False),
        PAIRS.to_csv(),
        PAIRS.to_csv(sep="\t", header=False),
    ],
)
def test_gene_sets_in_any_layout(text, tmp_path):
    assert read_gene_sets([saved(tmp_path / "sets.gmt", text)]) == SETS


def test_sets_named_after_genes_are_not_read_by_column(tmp_path):
    rng, pool = np.random.default_rng(0), [f"{family}{n}" for family in ("STAT", "IRF", "CD", "IL") for n in range(9)]
    sets = {name: sorted(rng.choice(pool, 5, replace=False)) for name in pool[:8]}
    text = "".join("\t".join([name, name, *members]) + "\n" for name, members in sets.items())
    assert read_gene_sets([saved(tmp_path / "targets.gmt", text)]) == sets


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines("{} na {}", " "), "spaces where tabs"),
        ('{"a": ["B", "C"]}', "JSON"),
        ("", "empty"),
        ("a\tna\n", "no line"),
    ],
)
def test_other_files_are_refused_with_the_cause(text, cause, tmp_path):
    with refused(cause):
        read_gene_sets([saved(tmp_path / "sets.gmt", text)])


@pytest.mark.parametrize("sizes", [[30], [2, 30], [2, 30, 4, 4]])
def test_columns_of_very_different_lengths(sizes, tmp_path):
    sets = {f"set {n}": [f"ZNF{100 * (n + 1) + i}" for i in range(size)] for n, size in enumerate(sizes)}
    table = pd.DataFrame({name: pd.Series(["na", *members]) for name, members in sets.items()})
    assert read_gene_sets([saved(tmp_path / "sets.gmx", table.to_csv(sep="\t", index=False))]) == sets


@pytest.mark.parametrize("description", ["name", "none", "code"])
@pytest.mark.parametrize("ending", ["gmt", "gmx"])
def test_sets_named_after_genes_of_the_fit(description, ending, tmp_path):
    pool = [f"{first}{second}X{number}" for number, first in enumerate("ABCDE") for second in "KLMNP"]
    sets = {pool[index]: pool[5 + 5 * index : 10 + 5 * index] for index in range(4)}
    described = {"name": lambda name: [name], "none": lambda name: [], "code": lambda name: [name[::-1]]}[description]
    rows = pd.DataFrame([name, *described(name), *members] for name, members in sets.items())
    text = (rows if ending == "gmt" else rows.T).to_csv(sep="\t", header=False, index=False)
    assert read_gene_sets([saved(tmp_path / f"sets.{ending}", text)], pool.__contains__) == sets
    if description == "none":
        with refused("either could name the sets.*gmt.*gmx"):
            read_gene_sets([saved(tmp_path / "sets.txt", text)], pool.__contains__)


TWICE = ["A", "TBCE", "TBCE"]


@pytest.mark.parametrize(
    ("fitted", "new", "expected"),
    [
        (genes(["TBCE", "A"]), genes(TWICE), [True, False]),
        (genes(["Tbce", "A"]), genes([ONE, TWO, THREE], TWICE), [True, False]),
        (genes([THREE, ONE], ["TBCE", "A"]), genes(TWICE), [True, False]),
        (genes([THREE, ONE], ["TBCE", "A"]), genes([ONE, TWO, THREE], TWICE), [False, False]),
        (genes([THREE, ONE], ["TBCE", "A"]), genes(TWICE, gene_ids=[ONE, TWO, THREE]), [False, False]),
        (genes([THREE, ONE]), genes([ONE, TWO, THREE], TWICE), [False, False]),
        (genes(TWICE), genes(TWICE), [False] * 3),
    ],
)
def test_a_repeated_name_is_ambiguous_unless_an_id_chooses(fitted, new, expected):
    assert list(new.ambiguous(pd.DataFrame({"gene": fitted.names, "gene_id": fitted.ids}))) == expected


def test_a_name_that_the_fits_own_file_repeated_is_paired_in_order():
    names = genes(TWICE).names
    table = pd.DataFrame({"gene": names, "gene_id": names})
    assert genes(TWICE).ambiguous(table[:2]).any() and not genes(TWICE).ambiguous(table[:2], table).any()
