"""Home-made files of gene sets and gene lists give the clean file's result, or a message with a remedy."""

import csv

import pandas as pd
import pytest
from helpers import fitted, refused

import clrseq
from clrseq.io.gene_lists import read_gene_list
from clrseq.io.gene_names import GeneNames

# No two share a stem, so only the fit can tell that they are genes.
GENES = [f"{first}{second}X{number}" for number, first in enumerate("ABCDEFGH") for second in "KLMNP"]
SETS = {"UP": GENES[:6], "B": GENES[6:16], "C": GENES[16:24], "D": GENES[24:31]}
EQUAL = {name: genes[:6] for name, genes in SETS.items()}
WIDE = pd.DataFrame({name: pd.Series(genes) for name, genes in SETS.items()})
PAIRS = pd.DataFrame([(name, gene) for name, genes in SETS.items() for gene in genes], columns=["term", "gene"])
BROAD = PAIRS["term"].isin(["UP", "B"]).map({True: "immune", False: "metabolic"})
DITTO = PAIRS.assign(term=PAIRS["term"].mask(PAIRS["term"].duplicated()))


@pytest.fixture(scope="module")
def fit():
    data = clrseq.simulate(n_genes=len(GENES))
    data.var_names = GENES
    return fitted(data)


@pytest.fixture
def enrich(fit, tmp_path):
    def run(sets, **options):
        if isinstance(sets, str):
            (path := tmp_path / "sets.txt").write_text(sets)
            sets = path
        return clrseq.enrich(fit, gene_sets=sets, top=10, **options)

    return run


def table(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def from_r(frame, sep="\t"):
    frame = frame.set_axis([str(row + 1) for row in range(len(frame))])
    return frame.to_csv(sep=sep, index_label=False, na_rep="NA", quoting=csv.QUOTE_NONNUMERIC)


def gmt(sets):
    return "".join("\t".join([name, "na", *genes]) + "\n" for name, genes in sets.items())


MARKERS = pd.DataFrame({"p_val": 0.01, "avg_log2FC": 1.5, "cluster": PAIRS["term"], "gene": PAIRS["gene"]})
LAYOUTS = {
    "source": table(source="KEGG", pathway=PAIRS["term"], gene=PAIRS["gene"]),
    "category": table(category=BROAD, **PAIRS),
    "unknown headings": table(db="KEGG", process=PAIRS["term"], gene=PAIRS["gene"]),
    "line ids": table(id=PAIRS.index + 100, **PAIRS),
    "lists": table(category="mine", term=list(SETS), genes=[";".join(genes) for genes in SETS.values()]),
    "slashes": table(ID=list(SETS), Description="a b", geneID=["/".join(genes) for genes in SETS.values()]),
    "ditto": DITTO.to_csv(index=False),
    "ditto, no headings": DITTO.to_csv(index=False, header=False),
    "R": from_r(PAIRS),
    "R with spaces": from_r(PAIRS, " "),
    "wide R": from_r(WIDE),
    "wide pandas": WIDE.to_csv(),
    "wide ranks": WIDE.rename_axis("rank").to_csv(),
    "Seurat": MARKERS.to_csv(index=False),
    "Seurat, row names": MARKERS.set_axis(list(PAIRS["gene"])).to_csv(sep="\t", index_label=False),
    "scanpy": table(group=PAIRS["term"], names=PAIRS["gene"], scores=2.5, logfoldchanges=1.5, pvals=0.01),
    "ids first": table(term=PAIRS["term"], gene_id=PAIRS.index + 5000, gene=PAIRS["gene"]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_give_the_clean_result(layout, enrich, caplog):
    clean = enrich(SETS)
    caplog.clear()
    pd.testing.assert_frame_equal(enrich(LAYOUTS[layout]), clean)
    warnings = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert all("has no descriptions" in warning for warning in warnings)


@pytest.mark.parametrize("names", [["UP", "B"], list(SETS)])
def test_columns_of_equal_length(names, enrich, caplog):
    sets = {name: EQUAL[name] for name in names}
    pd.testing.assert_frame_equal(enrich(table(**sets)), enrich(sets))
    assert "such as 'AKX0' in the set 'UP'. If that is wrong" in caplog.text
    by_line = dict(zip(GENES[-4:], EQUAL.values(), strict=True))
    pd.testing.assert_frame_equal(enrich(gmt(by_line)), enrich(by_line))


def test_a_name_in_two_sources_is_two_sets(enrich):
    result = enrich(table(source=BROAD, term=PAIRS["term"].replace("C", "B"), gene=PAIRS["gene"]))
    assert dict(zip(result["term"], result["size"], strict=True)) == {"UP": 6, "B": 10, "B (2)": 8, "D": 7}


def test_two_columns_that_could_name_the_sets(enrich):
    with refused("'module'.*'immune'.*'pathway'.*'UP'.*'term'"):
        enrich(table(module=BROAD, pathway=PAIRS["term"], gene=PAIRS["gene"]))
    assert set(enrich(table(module=BROAD, **PAIRS))["term"]) == set(SETS)
    assert set(enrich(table(term=BROAD, pathway=PAIRS["term"], gene=PAIRS["gene"]))["term"]) == set(BROAD)
    with refused("'metabolic'.*'D'.*'term'"):
        enrich(PAIRS.set_index(BROAD).to_csv(header=False))


def test_columns_that_cut_across_each_other(enrich, caplog):
    result = enrich(table(tf=PAIRS["term"], target=PAIRS["gene"], category=["x", "y"] * 15 + ["x"]))
    assert set(result["term"]) == set(SETS) and "by 'tf' (such as 'UP') or by 'category'" in caplog.text


def test_genes_of_no_set_are_reported(enrich, caplog):
    assert set(enrich(PAIRS.replace("C", "").to_csv(index=False))["term"]) == {"UP", "B", "D"}
    assert repr(SETS["C"][0]) in caplog.text


def test_names_that_start_with_a_hash(enrich, caplog):
    result = enrich("# my sets, 2020\n" + gmt({"#1 UP": SETS["UP"], "B": SETS["B"], "#OLD": SETS["C"]}))
    assert set(result["term"]) == {"#1 UP", "B"} and "comments: '#OLD'. To use one" in caplog.text
    assert list(enrich(gmt({"#1": SETS["UP"]}))["term"]) == ["#1"]


def test_a_matrix_of_membership_is_refused(enrich):
    with refused("matrix.*'term' and 'gene'"):
        enrich(pd.crosstab(PAIRS["gene"], PAIRS["term"]).to_csv())


def test_advice_on_sizes_can_be_followed(enrich, caplog):
    assert enrich(gmt(SETS), min_size=20).empty and "'B' has 10; to test it, give --min-size 10." in caplog.text
    assert list(enrich(gmt(SETS), min_size=10)["term"]) == ["B"]


def listed(text, known, tmp_path):
    (path := tmp_path / "genes.txt").write_text(text)
    warnings = []
    names = read_gene_list(path, GeneNames.of(pd.DataFrame(index=known), None), warnings)
    assert not warnings
    return names


IDS = pd.DataFrame({"x": ["201", "305", "410", "522"]})


@pytest.mark.parametrize(
    "text",
    [
        IDS.set_axis([1, 2, 3, 4]).to_csv(),
        IDS.set_axis([9, 2, 30, 4]).to_csv(),
        from_r(IDS),
        IDS.to_csv(header=False),
        "1. 201\n2. 305\n3. 410\n4. 522\n",
        "[1] 201 305\n[3] 410 522\n",
    ],
)
def test_row_numbers_are_not_entrez_ids(text, tmp_path):
    known = [str(number) for number in range(1, 600)]
    assert listed(text, known, tmp_path) == list(IDS["x"])
    assert listed(",log2FC\n201,1.5\n305,0.5\n", known, tmp_path) == ["201", "305"]


@pytest.mark.parametrize("remark", ["  # like CD4", "\t# CD4, IL6", " #CD4; IL6", ", # see CD4", " #2 after CD4"])
def test_remarks_after_a_gene(remark, tmp_path):
    known = ["TP53", "MYC", "CD4", "IL6"]
    assert listed(f"TP53{remark}\nMYC{remark}\n", known, tmp_path) == ["TP53", "MYC"]
    assert listed("note,# of hits,gene\nhit # 1,3,TP53\nhit #2,4,MYC\n", known, tmp_path) == ["TP53", "MYC"]
