"""A sheet is joined at the level that its ids give."""

import logging

import anndata
import numpy as np
import pandas as pd
import pytest
from dialects import annotations, as_r_writes, bulk_study, saved
from helpers import fitted, refused

NAN = np.nan


@pytest.fixture
def visits():
    """Six donors seen twice. One second visit has no score."""
    table = pd.DataFrame({"donor": np.repeat(list("ABCDEF"), 2), "visit": ["V1", "V2"] * 6})
    table["library"] = "lib" + table["donor"] + table["visit"]
    return table.assign(score=[1, 2, 3, NAN, *range(5, 13)]).set_axis([f"GSM{i}" for i in range(12)])


@pytest.fixture
def join(tmp_path):
    def joined(obs, sheet, sample="donor", **options):
        text = sheet if isinstance(sheet, str) else sheet.to_csv(index=False)
        return annotations(obs, saved(tmp_path / "sheet.csv", text), sample, **options)

    return joined


def scores(columns):
    return columns.response("score", np.ones(len(columns.dataset.obs_names), bool), ())[0]


@pytest.mark.parametrize("heading", ["patient_id", "Code"])
@pytest.mark.parametrize("counter", [None, "X", "Unnamed: 0", "No."])
def test_row_numbers_lose_to_real_ids(join, heading, counter, caplog):
    ids = [5, 3, 8, 1, 7, 2, 9, 4]
    sheet = pd.DataFrame({heading: ids, "score": ids}, index=pd.RangeIndex(1, 9, name=counter))
    with caplog.at_level(logging.INFO, "clrseq"):
        columns = join({"donor": range(1, 9)}, sheet.to_csv())
    np.testing.assert_array_equal(scores(columns), [1, 2, 3, 4, 5, NAN, 7, 8])
    assert f"on '{heading}' (to 'donor'): 7 samples" in caplog.text


def test_row_numbers_alone(join):
    sheet = pd.DataFrame({"score": [7, 6, 9, 8]}, index=range(1, 5))
    columns = join({"donor": [4, 3, 2, 1]}, sheet.to_csv())
    assert list(scores(columns)) == [8, 9, 6, 7] and "looks like row numbers" in columns.warnings[0]
    with refused("row numbers. Make the ids in 'patient' agree"):
        join({"donor": [4, 3, 2, 1]}, sheet.assign(patient=["P3", "P1", "P4", "P2"]).to_csv())
    with refused("row numbers. Add a column"):
        join(pd.DataFrame(index=list("0123")), sheet.to_csv(), None)


def test_numbered_rows_of_the_data_lose_to_an_id_in_obs(join):
    obs = pd.DataFrame({"sample_id": list("abcd")}, index=list("0123"))
    sheet = pd.DataFrame({"sample_id": list("dcba"), "score": [4, 3, 2, 1]})
    assert list(scores(join(obs, sheet.to_csv(), None))) == [1, 2, 3, 4]


@pytest.mark.parametrize("cells", [1, 12])
@pytest.mark.parametrize(
    ("in_obs", "in_sheet"),
    [
        (["donor", "visit"], {"donor": "donor", "visit": "visit"}),
        (["donor", "visit"], {"donor": "Patient", "visit": "When"}),
        (["donor", "library"], {"donor": "donor", "library": "Library ID"}),
        (["donor", "library"], {"library": "library"}),
        (["library"], {"donor": "donor", "library": "library"}),
    ],
)
@pytest.mark.parametrize("lanes", [1, 2])
def test_a_row_for_each_visit(join, visits, in_obs, in_sheet, cells, lanes):
    obs = visits.iloc[np.repeat(np.arange(12), cells)].reset_index(drop=True)
    sheet = visits[[*in_sheet, "score"]].rename(columns=in_sheet)
    columns = join(obs[in_obs], pd.concat([sheet.assign(lane=lane) for lane in range(lanes)]).iloc[::-1])
    np.testing.assert_array_equal(scores(columns), obs["score"])
    assert list(columns.samples("donor").texts()) == list(obs["donor"]) and not columns.warnings


@pytest.mark.parametrize("key", ["visit", "library", "sample_id"])
def test_a_visit_that_the_sheet_lacks_gets_no_score(join, visits, key):
    sheet = visits.rename_axis("sample_id").reset_index().query("visit == 'V1'")
    columns = join(visits[["donor", "visit", "library"]], sheet[["donor", key, "score"]])
    np.testing.assert_array_equal(scores(columns), visits["score"].where(visits["visit"] == "V1"))
    assert "no row for 6" in columns.warnings[0]


def test_the_data_may_have_one_of_the_sheets_visits(join, visits):
    second = visits.query("visit == 'V2'")
    np.testing.assert_array_equal(scores(join(second[["donor", "visit"]], visits)), second["score"])


def test_a_donors_row_that_was_cut_from_the_cells_serves_them_all(join, visits):
    obs = visits.iloc[np.repeat(np.arange(0, 12, 2), 20)].reset_index(drop=True).rename(index="cell{}".format)
    obs["type"] = ["T", "B"] * 60
    columns = join(obs.drop(columns="score"), obs.drop_duplicates("donor").to_csv(), wanted=["score", "type"])
    np.testing.assert_array_equal(scores(columns), obs["score"])
    assert list(columns.splits("type").texts()) == list(obs["type"])


def test_paired_tissues_are_told_apart_by_the_group(join, visits):
    paired = visits.assign(tissue=["tumour", "normal"] * 6)[["donor", "tissue", "score"]]
    columns = join(paired[["donor", "tissue"]], paired.iloc[::-1], wanted=["tissue", "score"])
    np.testing.assert_array_equal(scores(columns), paired["score"])


def test_rows_conflict_only_in_columns_that_are_used(join):
    columns = join({"donor": ["a", "b"]}, "donor,lane,score,n,n\na,1,5,1,2\na,2,5.0,1,2\nb,1,NA,3,4\nb,2,6,3,4")
    assert list(scores(columns)) == [5, 6] and not columns.warnings
    assert columns.typed("lane").isna().all() and "'lane' is left blank" in columns.warnings[0]
    assert [list(columns.typed(name)) for name in columns.names[-2:]] == [[1, 3], [2, 4]]
    with refused("Lines 2 and 3 .* 'a' has 'lane' as both '1' and '2'"):
        columns.covariate("lane", None)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ([101, 100000], ["101.0", "1e+05"]),
        (["101.0", "102.0"], ["101", "102"]),
        (["X1.A", "b.2"], ["1-A", "b 2"]),
        (["bam/a.sorted.bam", "bam/b.sorted.bam"], ["a", "B"]),
        (["a", "A"], ["a", "A"]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
    ],
)
def test_ids_that_were_respelled(join, ours, theirs):
    assert list(scores(join({"donor": ours}, f"donor,score\n{theirs[1]},2\n{theirs[0]},1\n"))) == [1, 2]


def test_cells_are_not_joined_to_donors_without_a_sample(join, visits):
    with refused("give --sample donor"):
        join(visits[["donor"]], visits[["donor", "score"]].iloc[::2], None)


TABLE = pd.DataFrame({"donor": ["a", "b", "c"], "score": [1.5, NAN, 3], "note": ["x y", NAN, NAN]}, index=[1, 2, 3])


@pytest.mark.parametrize(
    "text",
    [
        as_r_writes(TABLE, " ", []).replace("x y", r"5\" tall"),
        as_r_writes(TABLE, "\t", [], missing=""),
        as_r_writes(TABLE.set_index("donor"), ",", [], missing=""),
        TABLE.to_csv(sep=" "),
        TABLE.drop(columns="note").to_string(),
        "#Patient\tScore\n#STRING\tNUMBER\nPATIENT_ID\tSCORE\na\t1.5\nb\t[Not Available]\nc\t3",
        "The score of each donor\ndonor,score\na,1.5,\nb,,\nc,3,\n",
        "donor,a,b,c\nscore,1.5,,3\n",
    ],
)
def test_layouts(join, text):
    np.testing.assert_array_equal(scores(join({"donor": ["a", "b", "c"]}, text)), [1.5, NAN, 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [('donor,score\na,1\nb,"2\nc,3', "Line 3 .* quote"), ("donor age score\na 50 1\nb 2\nc 60 3", "Line 3 .* fewer")],
)
def test_broken_layouts(join, text, message):
    with refused(message):
        join({"donor": ["a", "b", "c"]}, text)


def test_a_transposed_matrix_is_named(tmp_path):
    study = bulk_study()
    study.obs.to_csv(tmp_path / "sheet.csv")
    with refused("var names.*transposed"):
        fitted(anndata.AnnData(study.to_df().T), metadata=tmp_path / "sheet.csv")
    with refused("var has one.*transposed"):
        fitted(study.T)


def test_ages_are_not_taken_for_numbered_ids(join):
    sheet = pd.DataFrame({"Code": [f"P{i}" for i in range(1, 21)], "age": range(18, 38), "score": 1})
    with refused("No row .* matches a sample"):
        join({"donor": range(1, 21)}, sheet)


def test_a_library_that_is_named_after_its_donor(join):
    obs = pd.DataFrame({"donor": list("aabb")}, index=["a", "a.N", "b", "b.N"])
    assert list(scores(join(obs, "id,score\na,1\na.N,2\nb,3\nb.N,4"))) == [1, 2, 3, 4]
    assert list(scores(join(obs, "id,score\na,1\nb,3"))) == [1, 1, 3, 3]


def test_visits_that_cannot_be_told_apart_draw_a_warning(join):
    columns = join({"donor": list("aabb")}, "donor,visit,score\na,1,5\na,2,\nb,1,6\nb,2,6")
    assert list(scores(columns)) == [5, 5, 6, 6] and "some rows for 'a' have 'score'" in columns.warnings[0]


def test_a_sheets_numbered_levels_are_named_as_obs_would_name_them(join):
    columns = join({"donor": list("ab")}, "donor,score\na,1.0\nb,2.0")
    assert list(columns.covariate("score", "categorical")) == ["1", "2"]


def test_the_id_column_overrides_the_guess(tmp_path):
    def joined(obs, text, sample, id_column=None):
        return annotations(obs, saved(tmp_path / "sheet.csv", text), sample, id_column=id_column)

    donors, text = {"donor": list("abc")}, "donor,relabelled,score\na,b,1\nb,c,2\nc,a,3"
    assert list(scores(joined(donors, text, "donor", "relabelled"))) == [3, 1, 2]
    assert list(scores(joined({"tube": list("abc")}, text, None, "relabelled"))) == [3, 1, 2]
    with refused("could each hold the ids. .*--id-column"):
        joined(donors, text.replace("donor", "first"), "donor")
    with refused("its column 'score' has"):
        joined(donors, text, "donor", "score")
    numbered = ",patient,score\n1,P3,7\n2,P1,6\n3,P2,9"
    with refused("--id-column 1"):
        joined({"donor": [3, 2, 1]}, numbered, "donor")
    columns = joined({"donor": [3, 2, 1]}, numbered, "donor", "1")
    assert list(scores(columns)) == [9, 6, 7] and not columns.warnings
