"""Count tables as counting tools, GEO and spreadsheets write them."""

import gzip

import numpy as np
import pandas as pd
import pytest
from dialects import bulk_study, saved
from helpers import DESIGN, anndata_of, refused

import clrseq
from clrseq.core.options.reading import Reading
from clrseq.io.features import other_features
from clrseq.io.gene_names import GeneNames
from clrseq.io.sources import open_study
from clrseq.tables import files

STUDY = bulk_study(4, 3, 30)
COUNTS = STUDY.to_df().T.astype(int)


@pytest.fixture
def sheet(tmp_path):
    return saved(tmp_path / "sheet.csv", STUDY.obs.assign(**{"FEV1/FVC": 0.7}).to_csv(index_label="id"))


@pytest.fixture
def opened(tmp_path, sheet):
    return lambda text, sheet=sheet, **options: anndata_of(
        open_study(saved(tmp_path / "counts", text), Reading(sheet), **options)
    )


def beside(counts=COUNTS, **columns):
    return pd.DataFrame(columns, index=counts.index).join(counts)


def tsv(frame, corner="gene_id", **options):
    return frame.to_csv(sep="\t", index_label=corner, **options)


def assert_is_the_study(adata):
    pd.testing.assert_frame_equal(
        adata.to_df(), STUDY.to_df(), check_names=False, check_index_type=False, check_column_type=False
    )


POSITIONS = {"Chr": "1;1;1", "Start": "1;50;90", "End": "9;70;99", "Strand": "+;+;+", "Length": 1735}
WRITTEN = {
    "featureCounts": '# Program:featureCounts v2.0.1; Command:"featureCounts" "-a" "genes.gtf"\n'
    + tsv(beside(COUNTS.rename(columns="/data/{}_Aligned.sortedByCoord.out.bam".format), **POSITIONS), "Geneid"),
    "nf-core": tsv(beside(COUNTS.astype(float), gene_name=[f"G{i}" for i in range(30)])),
    "RSEM": tsv(COUNTS.rename(columns="rsem/{}.genes.results".format), ""),
    "salmon": tsv(COUNTS.rename(columns="quants/{}/quant.sf".format), False),
    "GCT": "#1.2\n30\t7\n" + tsv(beside(Description="na"), "Name"),
    "series matrix": '!Series_title\t"A"\n\n!series_matrix_table_begin\n'
    + tsv(COUNTS, "ID_REF")
    + "!series_matrix_table_end\n",
    "header behind a hash": "#" + tsv(COUNTS),
    "groups above the names": "\t" + "\t".join(STUDY.obs["condition"]) + "\n" + tsv(COUNTS),
    "row numbers": COUNTS.rename_axis("gene").reset_index().to_csv(),
    "positions first": tsv(beside(gene_id=COUNTS.index).set_axis(["chr1"] * 30), "chrom"),
    "names last": COUNTS.assign(gene=COUNTS.index).to_csv(index=False),
    "pasted side by side": pd.concat([COUNTS[[name]].reset_index() for name in COUNTS], axis=1).to_csv(index=False),
    "turned under its old heading": COUNTS.T.to_csv(index_label="gene_id"),
    "thousands": tsv(COUNTS.map("{:,}".format)),
    "separator at each end": tsv(COUNTS).replace("\n", "\t\n"),
    "lined up": COUNTS.to_string(),
    "joined end to end": tsv(COUNTS[:10]) + "\t\t\n" + tsv(COUNTS[10:]),
    "test results": tsv(COUNTS.assign(baseMean=3.5, log2FoldChange=-1, padj=np.nan)),
    "samples in rows": COUNTS.T.to_csv(),
    "samples in numbered rows": COUNTS.T.rename_axis("sample").reset_index().to_csv(),
}


@pytest.mark.parametrize("with_sheet", [True, False])
@pytest.mark.parametrize("form", WRITTEN)
def test_tables_from_tools(opened, form, with_sheet):
    assert_is_the_study(opened(WRITTEN[form]) if with_sheet else opened(WRITTEN[form], None))


def test_annotation_goes_to_var_and_the_sheet_to_obs(sheet, tmp_path):
    (path := tmp_path / "counts.h5ad").write_bytes(gzip.compress(WRITTEN["featureCounts"].encode()))
    dataset = open_study(path, Reading(sheet))
    assert dataset.is_table and dataset.path == path and list(dataset.adata.var) == list(POSITIONS)
    assert list(dataset.adata.obs["age"]) == list(STUDY.obs["age"]) and "FEV1_FVC" in dataset.adata.obs
    anndata_of(dataset).write_h5ad(tmp_path / "out.h5ad")


def test_one_workbook_may_hold_the_counts_and_the_sheet(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "study.xlsx") as book:
        STUDY.obs.to_excel(book, sheet_name="samples")
        COUNTS.to_excel(book, sheet_name="counts", startrow=2, startcol=1)
        (COUNTS / 7).to_excel(book, sheet_name="TPM")
    adata = anndata_of(open_study(path, Reading(path)))
    assert_is_the_study(adata)
    assert list(adata.obs["age"]) == list(STUDY.obs["age"])


@pytest.mark.parametrize("turned", [False, True])
def test_numbered_samples_and_numbered_genes(opened, turned, tmp_path):
    counts = COUNTS.set_axis(range(40, 70)).set_axis(["007", *map(str, range(1, 7))], axis=1)
    sheet = saved(tmp_path / "numbered.csv", STUDY.obs.set_axis(counts.columns).to_csv(index_label="id"))
    adata = opened(tsv(counts.T, "sample") if turned else tsv(counts, "entrez"), sheet)
    assert list(adata.obs_names) == list(counts.columns) and adata.var_names[0] == "40"
    np.testing.assert_array_equal(adata.X, STUDY.X)


def test_clinical_columns_beside_the_genes_are_not_genes(opened, sheet, caplog):
    assert_is_the_study(opened(STUDY.obs.join(COUNTS.T).to_csv()))
    assert "'severity', 'age' repeat the sheet's" in caplog.text
    assert "age" in opened(tsv(COUNTS.rename(index={COUNTS.index[0]: "age"}))).var_names
    with refused("both the data and the sheet"):
        open_study(sheet, Reading(sheet))


def test_genes_with_odd_names(opened, caplog):
    adata = opened(tsv(COUNTS.set_axis(["NA", "nan", "1-Mar", "", *COUNTS.index[4:]])))
    assert list(adata.var_names[:4]) == ["NA", "nan", "1-Mar", COUNTS.index[4]]
    assert "dates among its genes ('1-Mar')" in caplog.text and "1 gene with no name" in caplog.text


def test_a_square_table_needs_some_sign_of_its_orientation(opened):
    text = COUNTS[:7].set_axis(list("ABCDEFG")).to_csv()
    with refused("not clear whether the genes.*--metadata"):
        opened(text, None)
    for adata in (opened(text), opened("gene" + text, None), opened(text, None, known_genes=["A", "B"])):
        assert list(adata.var_names) == list("ABCDEFG")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (tsv(COUNTS) + "last\t1\t2\tlow\t4\t5\t6\t7", "'low' in the row 'last' and the column '103-A'"),
        (tsv(COUNTS) + "last\t1\t2\t3", "Line 32 .*'last'.* fewer values"),
        (tsv(COUNTS.mask(COUNTS < 100)) + "last\t1\t\t3\nend" + "\t1" * 7, "Line 32 .* fewer values"),
        (tsv(COUNTS) + "last" + "\t1" * 9, "Line 32 .* more values"),
        (tsv(COUNTS) + '"last' + "\t1" * 7, "quotes"),
        (tsv(COUNTS.iloc[:, [0, 1, 2, 3, 4, 5, 6, 0]]), "'101-A' more than once"),
        (tsv(COUNTS.stack().rename("count").reset_index(level=1)), "1 gene"),
        (tsv(COUNTS.set_axis(list("abcdefg"), axis=1)), "No column .* names the samples"),
        (tsv(COUNTS, header=False), "No column .* names the samples"),
        (tsv(COUNTS.mask(COUNTS < 100), index=False, na_rep="NA"), "no column of gene names"),
        (tsv(COUNTS, index=False), "no column of gene names"),
        (tsv(COUNTS.add_suffix("_count").join(COUNTS.add_suffix("_TPM"))), "several columns for '101-A'"),
        (tsv(beside(gene_id=COUNTS.index[::-1])), "2 columns named 'gene_id' .* differ"),
        ("Some notes\nabout the study\n", "neither an .h5ad file nor a table"),
        ("%%MatrixMarket matrix coordinate\n2 2 1\n1 1 5\n", "Matrix Market"),
    ],
)
def test_faulty_tables_are_refused(opened, text, message):
    with refused(message):
        opened(text)


@pytest.mark.parametrize(
    ("names", "types", "expected"),
    [
        (["A", "__no_feature", "N_unmapped", "X__ambiguous", "ERCC-00002", "ERCC1"], None, [0, 1, 1, 1, 1, 0]),
        (["A", "B", "CD3", "guide"], ["Gene Expression", None, "Antibody Capture", "CRISPR"], [0, 0, 1, 1]),
        (["CD3", "CD4"], ["Antibody Capture"] * 2, [0, 0]),
        (["A", "B"], ["protein_coding", "lncRNA"], [0, 0]),
        (["ERCC-00002", "ERCC-00003"], None, [0, 0]),
    ],
)
def test_features_that_are_not_genes(names, types, expected):
    var = pd.DataFrame({"feature_types": types} if types else {}, index=names)
    mask, notices = other_features(var, GeneNames.of(var, None))
    assert list(mask) == expected and all(name in " ".join(notices) for name in var.index[mask])


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("with_sheet", [False, True])
def test_a_single_new_sample(opened, sheet, turned, with_sheet):
    one = COUNTS.iloc[:, :1]
    adata = opened((one.T if turned else one).to_csv(), sheet if with_sheet else None)
    np.testing.assert_array_equal(adata.X, STUDY.X[:1])


@pytest.mark.parametrize(("mark", "separator"), [(".", "\t"), (".", ";"), (",", "\t"), (",", ",")])
def test_thousands_marks_that_first_show_far_down(opened, mark, separator):
    counts = pd.DataFrame(np.random.default_rng(0).integers(900, size=(200, 7)), columns=COUNTS.columns)
    counts.iloc[-2:] += 1000
    written = counts.map(lambda count: f"{count:,}".replace(",", mark)).rename(index="G{}".format)
    np.testing.assert_array_equal(opened(written.to_csv(sep=separator, index_label="gene")).X.T, counts)


@pytest.mark.parametrize("gap", ["", "NA", "NaN", "null", "?", "n.a.", "#DIV/0!", "-", "ND"])
@pytest.mark.parametrize("turned", [False, True])
def test_missing_values_pass_through_and_zeros_stay(opened, gap, turned, caplog):
    values = (COUNTS / 7).round(2).mask(np.random.default_rng(0).random(COUNTS.shape) < 0.2)
    values.iloc[0] = [np.nan] * 6 + [2.5]  # a rarely seen protein, straight below the header
    values.iloc[1, 0] = 0
    adata = opened((values.T if turned else values).to_csv(na_rep=gap))
    np.testing.assert_array_equal(adata.X.T, values)
    assert ("read as missing" in caplog.text) == (gap not in ("", "NA", "NaN", "n.a."))


def test_descriptions_with_line_breaks_or_gaps_lose_no_row(opened):
    values = COUNTS.mask(COUNTS < 100).assign(**{COUNTS.columns[0]: 5})
    table = beside(values, gene_id=COUNTS.index, note="two\nlines, 1 or 2").set_axis(["", "a"] * 15)
    np.testing.assert_array_equal(opened(tsv(table, "alias")).X.T, values)


def test_stray_quotes_do_not_swallow_genes(opened):
    notes = ['"putative' if row in (20, 25) else "protein" for row in range(30)]
    with refused("quote opens before 'putative'"):
        opened(tsv(beside(description=notes), quoting=3))


def test_the_place_in_an_illumina_run_is_no_id(opened, tmp_path):
    ids = [f"S{number}" for number in range(1, 8)]
    sheet = saved(tmp_path / "ids.csv", STUDY.obs.set_axis(ids).to_csv(index_label="id"))
    names = [f"{own}_{place}_L001.bam" for own, place in zip(ids, np.roll(ids, 1), strict=True)]
    assert list(opened(tsv(COUNTS.set_axis(names, axis=1)), sheet).obs_names) == ids
    with refused("Make the ids agree"):
        opened(tsv(COUNTS.set_axis([name[1:] for name in names], axis=1)), sheet)


def test_totals_and_antibodies_under_other_names_are_not_genes():
    var = pd.DataFrame({"feature_types-0": ["Gene Expression"] * 4 + ["Antibody Capture"]})
    var.index = ["SUMO1", "Sum", "lib.size", "nCount_RNA", "CD3"]
    assert list(other_features(var, GeneNames.of(var, None))[0]) == [False, True, True, True, True]


def test_a_fit_reads_each_file_once(sheet, tmp_path, out, monkeypatch):
    study = bulk_study()
    table = saved(tmp_path / "counts", tsv(study.to_df().T))
    study.obs.to_csv(sheet)
    decoded, decode = [], files.decode
    monkeypatch.setattr(files, "decode", lambda content, path: decoded.append(path) or decode(content, path))
    clrseq.fit(table, metadata=sheet, output=out, dims=1, **DESIGN)
    assert sorted(decoded) == [table, sheet]


def test_orientation_overrides_every_guess(sheet, tmp_path, caplog):
    caplog.set_level("INFO", "clrseq")
    path = saved(tmp_path / "counts", tsv(COUNTS))
    assert_is_the_study(anndata_of(open_study(path, Reading())))
    assert "give --orientation samples-in-rows" in caplog.text
    turned = anndata_of(open_study(path, Reading(orientation="samples-in-rows")))
    assert list(turned.obs_names) == list(COUNTS.index)
    with refused("leave out --orientation samples-in-rows"):
        open_study(path, Reading(sheet, orientation="samples-in-rows"))
    saved(path, COUNTS[:7].set_axis(list("ABCDEFG")).to_csv())
    assert list(anndata_of(open_study(path, Reading(orientation="genes-in-rows"))).var_names) == list("ABCDEFG")
    with refused("--orientation is for tables"):
        open_study(STUDY, Reading(orientation="genes-in-rows"))


@pytest.mark.parametrize(("id_column", "shift"), [("tube", 0), ("Label", 1), ("1", 0)])
def test_the_id_column_settles_which_sample_is_which(id_column, shift, tmp_path):
    path = saved(tmp_path / "counts", tsv(COUNTS.add_suffix(".bam")))
    rivals = STUDY.obs.assign(label=np.roll(STUDY.obs_names, shift=1))
    sheet = saved(tmp_path / "rivals.csv", rivals.to_csv(index_label="tube"))
    obs = open_study(path, Reading(sheet, id_column=id_column)).adata.obs
    assert list(obs["age"]) == list(np.roll(STUDY.obs["age"], -shift))
    with refused("'site' of .* does not name the samples"):
        open_study(path, Reading(sheet, id_column="site"))
    with refused("no --id-column .*'tub'. Did you mean 'tube'"):
        open_study(path, Reading(sheet, id_column="tub"))
