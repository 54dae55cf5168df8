"""Samples and columns that may have made the findings are named, and a clean study draws no such warning."""

import anndata
import numpy as np
import pytest
from helpers import DATA, bulk_counts, fitted, needs_data, null_donors, read, study, write

import clrseq
from clrseq.analyses.diagnostics.extremes import extreme_responses
from clrseq.analyses.diagnostics.headings import kind_of
from clrseq.messages.study_faults import study_faults
from clrseq.results.changes import open_fits
from clrseq.study.design.design import Design

STAGES = np.arange(30) % 5


def checks(adata, **options):
    return open_fits(fitted(adata, **options), "clr", None)[0].diagnostics


def faults(adata, **options):
    return study_faults(open_fits(fitted(adata, **options), "clr", None)[0])


def logs(rng, rows=50, genes=400):
    return rng.normal(8, 1, genes) + rng.normal(0, 0.3, (rows, genes))


def extremes(values):
    rows = np.arange(len(values))
    design = Design(rows, rows.astype(str), rows >= 0, np.c_[values] * 1.0, np.empty((len(rows), 0)), None, "rows")
    return [each.value for each in extreme_responses([design], ["score"])]


def test_slips_of_the_decimal_point_are_extreme():
    usual = np.random.default_rng(0).normal(25, 4, 28).round(1)
    assert extremes([*usual, 24, 255]) == [255]
    assert extremes([*usual, 231, 255]) == [255, 231]
    assert extremes([*(usual - 25), 0, -80]) == [-80]


def test_skew_and_rare_grades_are_not_extreme():
    rng = np.random.default_rng(0)
    assert not extremes([0] * 29 + [1]) and not extremes([0] * 27 + [1, 1, 2])
    assert not extremes(np.repeat([0, 0.01, 0.1, 1, 10, 100], 3))
    skewed = [lambda n: rng.lognormal(0, 1.2, n), lambda n: 30 - rng.exponential(3, n), lambda n: rng.poisson(0.7, n)]
    assert sum(bool(extremes(draw(size))) for draw in skewed for size in (10, 30, 80) for _ in range(50)) <= 4


def test_an_extreme_donor_is_named_once_for_all_groups(cells, caplog):
    donor = cells.obs["donor"][cells.obs["condition"] == "case"].iloc[0]
    cells.obs["second"] = np.where(cells.obs["donor"] == donor, 251, 20.0 + cells.obs["donor"].cat.codes)
    cells = cells[(cells.obs["donor"] != donor) | (cells.obs["cell_type"] == "A")]
    fitted(cells, response=["severity", "second"], sample="donor", split_by="cell_type")
    assert caplog.text.count(f"second is 251 for '{donor}'") == 1 and "severity is" not in caplog.text
    assert f"--exclude-sample {donor}" in caplog.text


def test_a_long_survival_is_not_extreme():
    adata = bulk_counts()
    adata.obs["severity"] += 20
    adata.obs.loc["r0", "severity"], adata.obs["dead"] = 500, 1
    assert not checks(adata, event="dead").extreme_responses and checks(adata).extreme_responses


def test_a_sample_that_makes_genes_is_named():
    rng = np.random.default_rng(0)
    values, score = logs(rng), np.r_[rng.lognormal(2, 0.8, 29), 45]
    assert not faults(study(values.copy(), 30, score))
    values[29, :8] += 8
    (text,) = faults(study(values, 30, score))
    assert "8 genes" in text and "--exclude-sample r29" in text


@pytest.mark.parametrize("has_gaps", [False, True])
def test_copies_and_replicates_are_named(has_gaps, tmp_path):
    rng = np.random.default_rng(0)
    values = logs(rng)
    values[rng.random(values.shape) < 0.05 * has_gaps] = np.nan
    values[40] = values[3]
    values[[6, 7]] = values[5] + rng.normal(0, 0.05, (2, 400))
    stored = open_fits(write(fitted(study(values, 30, STAGES)), tmp_path / "fit.h5ad"), "clr", None)[0]
    found = [(each.samples, each.is_exact) for each in stored.diagnostics.copies]
    assert found == [(["r3", "r40"], True), (["r5", "r6", "r7"], False)]
    patient = np.arange(50)
    patient[[6, 7]] = 5
    (left,) = checks(study(values, 30, STAGES[patient[:30]], patient=patient), sample="patient").copies
    assert left.samples == ["3", "40"]


def test_a_donor_whose_cells_are_there_twice_is_named():
    adata = null_donors(0)
    adata.X[40:80] = adata.X[:40]
    assert [each.samples for each in checks(adata, sample="donor").copies] == [["D00", "D01"]]


def test_dishes_of_one_dose_are_no_copies():
    rng, dose = np.random.default_rng(0), np.r_[np.arange(1, 7).repeat(3), [0] * 3]
    values = logs(rng, 21) + np.c_[dose, (dose - 3) ** 2] @ rng.normal(size=(2, 400))
    assert not faults(study(values, 18, dose[:18], label=[f"dose{each}" for each in dose]))


def people(person, score, cases, **columns):
    rng = np.random.default_rng(0)
    values = logs(rng, len(person)) + rng.normal(0, 0.3, (person.max() + 1, 400))[person]
    return study(values, cases, score[:cases], **columns)


@pytest.mark.parametrize("layout", ["replicates", "visits", "pairs"])
def test_an_id_is_known_by_its_values(layout):
    person = np.tile(np.arange(20), 2) if layout == "pairs" else np.arange(20).repeat(2)
    score = np.random.default_rng(1).normal(size=40)
    ids = np.char.add("x", person.astype(str))
    adata = people(person, score[person] if layout == "replicates" else score, 20, age=40 + person, code=ids)
    found = checks(adata)
    assert (found.patient_id.column, found.patient_id.is_paired) == ("code", layout == "pairs")
    assert not found.copies and not faults(adata, sample="code")


def test_a_heading_alone_makes_no_id_and_batches_are_none():
    batch = np.arange(60) % 6
    columns = {"x": np.char.add("b", batch.astype(str)), "patient": np.arange(60) // 3}
    assert checks(people(batch, np.arange(60) % 7, 40, **columns)).patient_id is None


def test_cells_donors_are_ids_and_their_types_are_not():
    adata, rng = null_donors(0), np.random.default_rng(0)
    kind = rng.integers(8, size=800)
    adata.X += rng.normal(size=(8, 100))[kind]
    adata.obs["a"], adata.obs["b"] = kind.astype(str), adata.obs.pop("donor")
    assert checks(adata).patient_id.column == "b"
    del adata.obs["b"]
    assert checks(adata).patient_id is None


def with_batch(heading, labels=("b1", "b2")):
    rng = np.random.default_rng(8)
    is_late = np.r_[STAGES + rng.normal(0, 1, 30) > 2, [False] * 20]
    values = logs(rng) + np.outer(is_late, rng.normal(0, 0.6, 400))
    return study(values, 30, STAGES, **{heading: np.where(is_late, labels[1], labels[0])})


@pytest.mark.parametrize(
    ("heading", "labels", "covariate"), [("x", "ab", "x"), ("SeqBatch", (1, 2), "SeqBatch:categorical")]
)
def test_a_column_that_explains_the_findings_is_named_and_its_remedy_works(heading, labels, covariate):
    adata = with_batch(heading, labels)
    adata.X[np.random.default_rng(0).random(adata.shape) < 0.03] = np.nan
    (text,) = faults(adata)
    assert text.endswith(f"--covariate {covariate}.")
    assert (clrseq.rank_genes(fitted(adata, covariate=covariate), by="score")["effect_padj"] < 0.05).sum() <= 1


@pytest.mark.parametrize("options", [{}, {"pseudobulk": True, "aggregate": "mean"}])
def test_a_batch_of_donors_is_named(options):
    bulk, donor = with_batch("batch"), np.arange(50).repeat(12)
    values = bulk.X[donor] + np.random.default_rng(0).normal(0, 0.3, (600, 400))
    adata = study(values, 360, STAGES[donor[:360]], donor=donor, batch=bulk.obs["batch"].to_numpy()[donor])
    assert [each.column for each in checks(adata, sample="donor", **options).confounders] == ["batch"]


def test_other_measures_of_the_disease_are_no_nuisance():
    rng = np.random.default_rng(0)
    disease, values = np.r_[rng.normal(size=60), [np.nan] * 20], logs(rng, 80)
    values[:60, :50] += 0.6 * disease[:60, None]
    score = disease + rng.normal(0, 0.7, 80)
    columns = {"crp": disease, "histology": np.where(disease > 0, "x", "y"), "z": score > 0}
    columns["batch"] = score - disease + rng.normal(0, 0.3, 80) > 0  # it follows the score, but moves no gene
    assert not faults(study(values, 60, score[:60], **columns))


def test_a_number_that_moves_the_same_genes_in_controls_is_no_measure_of_the_disease():
    rng = np.random.default_rng(0)
    quality, values = rng.normal(size=80), logs(rng, 80)
    values[:, :50] += 0.6 * quality[:, None]
    adata = study(values, 50, quality[:50] + rng.normal(0, 0.7, 50), q=quality)
    assert [each.column for each in checks(adata).confounders] == ["q"]


def test_a_plate_for_each_stage_cannot_be_told_from_it():
    adata = bulk_counts()
    adata.obs["plate"] = adata.obs["severity"].fillna(0)
    (text,) = faults(adata)
    assert "no analysis can tell" in text and "--covariate" not in text


def test_every_column_of_a_wide_sheet_is_looked_at_and_noise_is_not_named():
    rng, adata = np.random.default_rng(0), with_batch("batch")
    noise = {f"lab{index}": np.where(rng.random(50) < 0.1, np.nan, rng.normal(size=50)) for index in range(300)}
    noise |= {"notes": [[row] for row in range(50)], "empty": np.nan, "huge": rng.normal(size=50) * 1e300}
    found = checks(study(adata.X, 30, STAGES, **noise, batch=adata.obs["batch"].to_numpy()))
    assert [each.column for each in found.confounders] == ["batch"] and found.drivers.empty


@pytest.mark.parametrize(
    ("kind", "headings"),
    {
        "person": ["Patient", "donor_id", "SubjectID", "case id"],
        "nuisance": ["seqbatch", "Flow cell", "processing_day", "RIN", "age"],
        "biology": ["cell_type", "Hours", "patient_group", "tumourGrade"],
        "unknown": ["donor_age", "age_at_onset", "platelets", "lab17", "case"],
    }.items(),
)
def test_headings(kind, headings):
    assert {kind_of(each) for each in headings} == {kind}


@needs_data
def test_real_pairs_need_a_sample_and_a_real_library_twice_is_named():
    colon = {"foreground": "tumour", "background": "normal", "response": "msi_high"}
    (text,) = faults(read(DATA / "cptac_colon_protein.h5ad"), **colon)
    assert text.endswith("--sample donor.")
    livers = read(DATA / "suppli_nafld_counts.h5ad")
    again = livers[:1].copy()
    again.X = np.random.default_rng(0).binomial(again.to_df().to_numpy(int), 0.3).astype("f4")
    both = anndata.concat([livers, again], index_unique="-")
    (found,) = checks(both, foreground="NAFLD", response="nash").copies
    assert found.samples == [f"{livers.obs_names[0]}-{each}" for each in "01"]
