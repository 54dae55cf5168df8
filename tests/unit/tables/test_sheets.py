"""Sample sheets, gene lists and GMT files, as people save them."""

import gzip

import numpy as np
import openpyxl
import pytest
from dialects import annotations, saved
from helpers import assert_same_genes, fitted, refused

import clrseq
from clrseq.tables.gene_sets import read_gene_sets


@pytest.fixture
def study(cells):
    """Cells without their scores, the fit with them, and the scores as lines of a sheet."""
    cells.obs["donor"] = cells.obs["donor"].cat.rename_categories(
        lambda name: name.replace("D", "0").replace("012", "Zoë")
    )
    scores = cells.obs.groupby("donor", observed=True)["severity"].first().dropna()
    expected = fitted(cells, sample="donor")
    del cells.obs["severity"]
    return cells, expected, ["donor,severity", *(f"{donor},{score}" for donor, score in scores.items())]


def with_sheet(cells, tmp_path, content, **options):
    path = tmp_path / "sheet.csv"
    path.write_bytes(content if isinstance(content, bytes) else "\n".join(content).encode())
    return fitted(cells, metadata=path, **{"sample": "donor"} | options)


SAVED = {
    "plain": lambda text: text.encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "a stray byte": lambda text: b"caf\xe9\n" + text.encode(),
    "compressed": lambda text: gzip.compress(text.encode()),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "title and blanks": lambda text: ("Scores by donor, 2024\n\n" + text.replace("\n", "\n,\n")).encode(),
    "upper case": lambda text: text.upper().encode(),
    "spaces": lambda text: text.replace(",", " , ").encode(),
    "another id heading": lambda text: text.replace("donor", "Patient").encode(),
    "row names from R": lambda text: (
        text.replace("donor,", "note,").replace(",2", ",x,2").replace(",1", ",x,1").replace(",3", ",x,3").encode()
    ),
    "a repeated row": lambda text: (text + "\n" + text.splitlines()[1]).encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_sheet_reads_the_same_however_it_was_saved(study, form, tmp_path):
    cells, expected, lines = study
    assert_same_genes(with_sheet(cells, tmp_path, SAVED[form]("\n".join(lines))), expected)


def test_a_workbook_keeps_ids_with_leading_zeros(study, tmp_path):
    cells, expected, lines = study
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet()
    sheet.append(["Donor", "Severity"])
    for row, (donor, score) in enumerate((line.split(",") for line in lines[1:]), 2):
        sheet.append([int(donor) if row < 6 else donor, float(score)])
        sheet.cell(row, 1).number_format = "000"
    book.save(tmp_path / "sheet.xlsx")
    assert_same_genes(fitted(cells, sample="donor", metadata=tmp_path / "sheet.xlsx"), expected)


def test_joining_on_cell_names(study, tmp_path):
    cells, expected, _ = study
    lines = expected.obs[["severity"]].iloc[::-1].to_csv().splitlines()
    assert_same_genes(with_sheet(cells, tmp_path, lines), expected)


def test_labels_in_mixed_letter_case_are_one(study, tmp_path):
    cells, expected, _ = study
    table = expected.obs.groupby("donor", observed=True)[["condition", "severity"]].first()
    del cells.obs["condition"]
    fit = with_sheet(cells, tmp_path, table.to_csv().replace(",case,", ",CASE,", 1).encode())
    assert_same_genes(fit, expected)
    assert "CASE as case" in fit.uns["clr"]["warnings"][0]


def test_unmatched_rows_are_reported(study, tmp_path):
    cells, _, lines = study
    lines[7] = lines[7].lstrip("0")
    notes = " ".join(with_sheet(cells, tmp_path, lines).uns["clr"]["warnings"])
    assert "matching no sample: '7'" in notes and "leading zeros" in notes and "no row for 9 samples: '007'" in notes


def test_a_conflict_with_obs_is_reported(study, tmp_path):
    cells, expected, lines = study
    cells.obs["severity"] = expected.obs["severity"].mask(cells.obs["donor"] == "001", 99)
    fit = with_sheet(cells, tmp_path, lines)
    assert_same_genes(fit, expected)
    assert "conflicts with obs on 'severity' for 36 cells" in " ".join(fit.uns["clr"]["warnings"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lines: [*lines, "001,99"], "Lines 2 and 14 .* conflict"),
        (lambda lines: [*lines[:-1], "Zoë,1,5"], "Line 13 .* more values"),
        (lambda lines: [lines[0], '001,"1,234"'], "decimal or a thousand"),
        (lambda lines: [line + line[line.index(",") :] for line in lines], "2 columns named 'severity'"),
        (lambda lines: [lines[0], "x,1"], "No row .* matches a sample"),
        (lambda lines: ["a,b", "1,2"], "none of the columns"),
        (lambda lines: b"\x1f\x8b\x08\x00" + bytes(range(256)), "not a text file"),
    ],
)
def test_ambiguous_sheets_are_refused(study, change, message, tmp_path):
    cells, _, lines = study
    with refused(message):
        with_sheet(cells, tmp_path, change(lines))


@pytest.mark.parametrize(
    "content",
    [
        "gene01\r\n\r\ngene02\r\ngene03\r\n".encode("utf-16"),
        b"\xef\xbb\xbfGENE01\n Gene02 \ngene03",
        b"My list\nrank;gene;score\n1;gene01;0,5\n2;gene02;0,4\n3;gene03;0,1",
        b"gene01, gene02, gene03\n",
        b'"x"\n"gene01"\n"gene02"\n"gene03"\n',
    ],
)
def test_gene_lists(cells, content, tmp_path):
    (tmp_path / "genes.txt").write_bytes(content)
    fit = fitted(cells, genes=tmp_path / "genes.txt", dims=1)
    np.testing.assert_array_equal(np.flatnonzero(fit.var["clr_fitted"]), [0, 1, 2])


def test_gmt_files(tmp_path):
    first, second = tmp_path / "a.gmt", tmp_path / "b.gmt"
    first.write_bytes("Set é\t\tA\tB\t\t\r\n\r\nOther\turl\tC\r\n".encode("utf-16"))
    second.write_text("Other\turl\tD")
    assert read_gene_sets([first, second]) == {"Set é": ["A", "B"], "Other": ["C"], "Other (2)": ["D"]}
    second.write_text("A\nB\n")
    with refused("not a GMT"):
        read_gene_sets([second])


def test_a_second_header_in_another_order_is_refused(study, tmp_path):
    cells, _, lines = study
    lines = [f"{lines[0]},age", *(f"{line},50" for line in lines[1:])]
    with refused("Line 5 .* second header"):
        with_sheet(cells, tmp_path, [*lines[:4], "donor,age,severity", *lines[4:]])


def test_a_line_that_lacks_a_value_is_named(study, tmp_path, caplog):
    cells, _, lines = study
    lines = [f"{lines[0]},age,bmi", *(f"{line},50,20" for line in lines[1:]), *(f"x{i},1,1,1" for i in range(5))]
    lines[2] = lines[2].removesuffix(",20")
    with_sheet(cells, tmp_path, lines)
    assert "fewer values than the rest: '3'" in caplog.text


@pytest.mark.parametrize("lowest", ["None", "-"])
def test_pseudobulks_keep_a_grade_that_looks_missing(study, tmp_path, lowest):
    cells, _, lines = study
    grades = [lowest, "1", "2"]
    lines = [lines[0], *(f"{line.split(',')[0]},{grades[row % 3]}" for row, line in enumerate(lines[1:]))]
    expected = with_sheet(cells, tmp_path, lines, pseudobulk=True, response_order=grades)
    bulk = clrseq.pseudobulk(cells, sample="donor", metadata=tmp_path / "sheet.csv")
    assert_same_genes(fitted(bulk, response_order=grades), expected)


def read_scores(path):
    columns = annotations({"donor": list("abcdef")}, path, "donor")
    return list(columns.response("score", np.ones(6, bool), ())[0]), " ".join(columns.warnings)


@pytest.mark.parametrize(("heading", "line"), [("note", "b,2,5,"), ("batch", "b,2,5,"), ("", "b,2,5")])
def test_a_decimal_comma_that_spills_into_an_empty_column_is_refused(heading, line, tmp_path):
    with refused("Line 3 .*'2,5' for 'score'"):
        read_scores(saved(tmp_path / "s.csv", f"donor,score,{heading}\na,1,\n{line}\nc,3,\nd,4,\ne,5,\nf,6,"))


def test_a_stray_number_in_the_last_column_is_named_but_a_sparse_column_is_not(tmp_path):
    path = saved(tmp_path / "s.csv", "donor,score,note\na,1,\nb,2,5\nc,3,seen twice\nd,4,\ne,5,\nf,6,")
    assert "'2,5' for 'score'" in read_scores(path)[1]
    saved(path, "donor,score,years\na,1,4\nb,2,5\nc,3,9,\nd,4,\ne,5,\nf,6,")
    assert read_scores(path) == ([1, 2, 3, 4, 5, 6], "")


def test_cells_formatted_as_percentages(tmp_path):
    def with_percentages(values, rows):
        book = openpyxl.Workbook()
        for row in [("donor", "score"), *zip("abcdef", values, strict=True)]:
            book.active.append(row)
        for row in rows:
            book.active.cell(row + 2, 2).number_format = "0%"
        book.save(tmp_path / "s.xlsx")
        return read_scores(tmp_path / "s.xlsx")

    scores, warnings = with_percentages([10, 0.25, 30, 0, 1.2, 60], [1, 4])
    assert scores == [10, 25, 30, 0, 120, 60] and "'25%', '120%' among plain numbers" in warnings
    fractions = [0.1, 0.25, 0.3, 0, 0.5, 0.6]
    assert with_percentages(fractions, range(6)) == (fractions, "")
    with refused("fraction or a percentage"):
        with_percentages(fractions, [1])
