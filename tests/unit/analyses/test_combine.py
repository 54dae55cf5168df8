import json
import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import AS_GIVEN, DATA, ROOT, fitted, needs_data, printed_table, read, refused, run, study, write
from scipy import stats

import clrseq
from clrseq.results.combination_storage import open_combination

COLUMNS = "rank gene score correlation correlation_se pval padj cohorts agreeing heterogeneity_pval".split()  # noqa: SIM905
NO_CONTROLS = {"background": (), "alpha": 0}
OLD = ROOT / "tests" / "data"


def cohort(seed, cases=30, signal=1.0, noise=1.0, **columns):
    """Of ten sets of 20 genes that move together, the first rises with the response and the second falls.

    Controls vary along the first alone. Every cohort's rows are called r0, r1 and so on.
    """
    rng = np.random.default_rng(seed)
    latent = rng.normal(size=(2 * cases, 10))
    latent[cases:, 1] = 0
    response = signal * (latent[:cases, 0] - latent[:cases, 1]) + rng.normal(0, 0.5, cases)
    return study(latent.repeat(20, axis=1) + rng.normal(0, noise, (2 * cases, 200)), cases, response, **columns)


def fit(adata, **options):
    return fitted(adata, **AS_GIVEN | options)


def verdicts(table):
    return pd.DataFrame(table.attrs["replication"]).set_index("cohort")


def by_gene(table):
    return table.set_index("gene").sort_index()


@pytest.fixture(scope="module")
def fits():
    return [fit(cohort(seed, cases)) for seed, cases in enumerate((30, 60, 40))]


@pytest.fixture
def files(fits, tmp_path):
    return [write(each.copy(), tmp_path / f"{name}.h5ad") for name, each in zip("abc", fits, strict=True)]


def test_the_pooled_figures_are_metafors():
    stored, fits = json.loads((OLD / "metafor.json").read_text()), []
    for number in (1, 2, 3):
        values = np.array(stored[f"cohort{number}"])
        adata = study(values[:, 2 : 24 if number == 1 else None], len(values), values[:, 0], age=values[:, 1])
        fits.append(fit(adata, **NO_CONTROLS, covariate="age"))
    table = clrseq.combine(fits)
    correlation, lower, upper, se, z, heterogeneity, count = np.transpose(stored["pooled"])
    found = by_gene(table)
    np.testing.assert_allclose(found["correlation"], correlation, atol=1e-6)
    np.testing.assert_allclose(found["correlation_se"], se * (1 - correlation**2), rtol=1e-5)
    np.testing.assert_allclose(found["heterogeneity_pval"], heterogeneity, rtol=1e-4)
    assert list(found["cohorts"]) == list(count)
    bounds = open_combination(table).groups[0].intervals()[-1, 1:, found["rank"] - 1]
    np.testing.assert_allclose(bounds, np.column_stack([lower, upper]), atol=1e-6)
    np.testing.assert_allclose(stats.norm.isf(found["pval"] / 2), np.abs(z), rtol=0.12, atol=0.15)


def test_the_table_follows_from_each_cohorts_own(fits):
    table = clrseq.combine(dict(zip("abc", fits, strict=True)))
    assert type(table) is pd.DataFrame and list(table)[:12] == [*COLUMNS, "shared_fraction", "origin"]
    assert table["score"].abs().is_monotonic_decreasing and list(table["rank"]) == list(range(1, 201))
    found, own = by_gene(table), [by_gene(clrseq.rank_genes(each, by="score")) for each in fits]
    sizes = np.array([30, 60, 40])
    np.testing.assert_allclose(found["score"], np.sqrt(sizes / 130) @ [each["score"] for each in own])
    z = np.array([stats.norm.isf(each["effect_pval"] / 2) * np.sign(each["effect"]) for each in own])
    np.testing.assert_allclose(found["pval"], 2 * stats.norm.sf(abs(np.sqrt((sizes - 3) / 121) @ z)))
    np.testing.assert_allclose(found["padj"], stats.false_discovery_control(found["pval"]))
    assert list(found["agreeing"]) == list((z * found["correlation"].to_numpy() > 0).sum(axis=0))
    np.testing.assert_allclose(found["b_effect"], own[1]["effect"])


def test_the_fractions_are_pooled(fits):
    found, alone = by_gene(clrseq.combine(fits)), [by_gene(clrseq.rank_genes(each, by="score")) for each in fits]
    assert (found["origin"][:20] == "shared").mean() > 0.7 and (found["origin"][20:40] == "specific").mean() > 0.7
    assert set(found["origin"][found["padj"] >= 0.05]) == {""}
    widths = [(each["shared_upper"] - each["shared_lower"])[20:40].median() for each in (found, *alone)]
    assert widths[0] < min(widths[1:])


def test_a_gene_that_others_lack_keeps_its_own_cohorts_figures(fits):
    found = by_gene(clrseq.combine([fit(cohort(5, 100)[:, 10:]), fits[0]]))[:10]
    alone = by_gene(clrseq.rank_genes(fits[0], by="score"))[:10]
    assert (found["cohorts"] == 1).all() and found[["heterogeneity_pval", "cohort1_effect"]].isna().all(axis=None)
    np.testing.assert_allclose(found["pval"], alone["effect_pval"])
    columns = ["shared_fraction", "shared_lower", "shared_upper"]
    np.testing.assert_allclose(found[columns], alone[columns], atol=0.05)


def test_scales_units_and_the_order_of_genes_play_no_part(fits):
    other = cohort(1, 60)[:, ::-1].copy()
    other.X = 5 * other.X + 3
    other.obs["severity"] = 100 - 7 * other.obs["severity"]
    found = clrseq.combine([fits[0], fit(other)], reverse="cohort2")
    expected = clrseq.combine(fits[:2])
    columns = [*COLUMNS, "shared_fraction", "origin"]
    pd.testing.assert_frame_equal(found[columns], expected[columns], atol=1e-3, rtol=1e-3)
    np.testing.assert_allclose(found["cohort2_effect"], expected["cohort2_effect"] * 5 / 7, atol=1e-5)


@pytest.mark.parametrize("kind", ["case", "versions", "var", "row numbers"])
def test_genes_are_matched_as_predict_matches_them(fits, kind):
    first, second, options = cohort(0), cohort(1, 60)[:, ::-1].copy(), {}
    ids = pd.Series([f"ENSG{index:011}" for index in range(200)], first.var_names)
    if kind == "case":
        second.var_names = second.var_names.str.upper()
    elif kind == "row numbers":
        options = {"gene_symbols": "symbol"}
        for each in (first, second):
            each.var = pd.DataFrame({"symbol": each.var_names}, np.arange(200).astype(str))
    else:
        first.var_names = list(ids + ".7")
        second.var["ensembl"] = ids
        second.var_names = list(second.var["ensembl"] + ".8") if kind == "versions" else second.var_names
    found, expected = clrseq.combine([fit(first, **options), fit(second, **options)]), clrseq.combine(fits[:2])
    np.testing.assert_allclose(found["correlation"], expected["correlation"], atol=1e-6)
    assert kind == "versions" or list(found["gene"]) == list(expected["gene"])


def test_replication_counts_the_top_genes_of_the_others(fits, caplog):
    caplog.set_level("INFO", "clrseq")
    found = verdicts(clrseq.combine(fits[:2], names=["old", "new"], top=60)).loc["new"]
    listed = clrseq.rank_genes(fits[0], by="score", top=60).set_index("gene")
    there = by_gene(clrseq.rank_genes(fits[1], by="score")).loc[listed.index]
    agrees = there["effect"] * listed["score"] > 0
    assert found["same_sign"] == agrees.mean() and found["confirmed"] == (agrees & (there["effect_pval"] < 0.05)).mean()
    assert found["verdict"] == "replicates" and "The top 60 genes of old replicate in new" in caplog.text


def test_unrelated_responses_neither_replicate_nor_find_genes():
    """Their lists are whole sets of genes that move together, so the signs often agree far beyond half."""
    nulls = [fit(cohort(seed, 12, signal=0, noise=0.3)[:12], **NO_CONTROLS) for seed in range(14)]
    tables = [clrseq.combine([nulls[index], nulls[index - step]]) for index in range(14) for step in (1, 2, 3)]
    found = pd.concat(map(verdicts, tables))
    assert (found["same_sign"] >= 0.75).mean() > 0.12 > (found["verdict"] == "replicates").mean()
    assert np.mean([(table["padj"] < 0.05).any() for table in tables]) <= 0.1


@pytest.mark.parametrize("count", [2, 3])
def test_a_cohort_that_opposes_is_named_even_if_it_is_the_largest(fits, count, caplog):
    found = verdicts(clrseq.combine(fits[:count], reverse="cohort2"))
    assert list(found.index[found["verdict"] == "opposes"]) == ["cohort2"]
    assert "cohort2 opposes the rest" in caplog.text and "try without --reverse" in caplog.text


def test_survival_and_curves_combine_with_any_response(fits):
    dying = cohort(7, 80)
    dying.obs["severity"] = np.exp(-dying.obs["severity"]) * np.random.default_rng(0).exponential(size=160)
    dying.obs["died"] = np.resize([1, 1, 0], 160)
    table = clrseq.combine([fits[0], fit(dying, event="died"), fit(cohort(8), curve=True)])
    assert set(verdicts(table)["verdict"]) == {"replicates"} and (by_gene(table)["cohort2_effect"][:20] > 0).all()


def test_split_fits_are_matched_by_group(fits, caplog):
    first = fit(cohort(3, 60, kind=np.resize(["T", "B/1", "NK"], 120)), split_by="kind")
    second = fit(cohort(4, 40, kind=np.resize(["B/1", "T"], 80)), split_by="kind")
    table = clrseq.combine([first, second])
    assert set(table["group"]) == {"T", "B/1"} and "only one fit has: 'NK'" in caplog.text
    own = by_gene(clrseq.rank_genes(second, by="score", group="T"))
    np.testing.assert_allclose(by_gene(table[table["group"] == "T"])["cohort2_effect"], own["effect"])
    sets = clrseq.enrich(table, gene_sets={"set": first.var_names[:20]}, top=40)
    assert set(sets["group"]) == {"T", "B/1"} and list(sets)[7:9] == ["group", "direction"]
    with refused("Give --group"):
        clrseq.combine([first, fits[0]])
    assert set(clrseq.combine([first, fits[0]], group="NK")["group"]) == {"NK"}
    with refused("No group to combine is in two"):
        clrseq.combine([first, second], group="NK")


def test_several_responses_need_a_choice(fits):
    adata = cohort(1, 60)
    adata.obs["other"] = np.random.default_rng(9).normal(size=120)
    both = fit(adata, response=["other", "severity"])
    with refused("cohort2 has several responses: 'other', 'severity'.*--response"):
        clrseq.combine([fits[0], both])
    np.testing.assert_allclose(
        clrseq.combine([fits[0], both], response="severity")["correlation"], clrseq.combine(fits[:2])["correlation"]
    )
    assert set(verdicts(clrseq.combine([fits[0], both], response=["severity", "other"]))["verdict"]) == {"unconfirmed"}


def renamed(adata):
    adata.obs_names = [f"x{index}" for index in range(adata.n_obs)]
    return adata


def normalised_otherwise(adata):
    adata = adata[5:, :150].copy()
    adata.X = adata.X - adata.X.mean(axis=1, keepdims=True) / 2
    return adata


def with_one_case_of(adata):
    other = cohort(9)
    other.obs_names = ["r0", *(f"x{index}" for index in range(59))]
    other.X[0] = adata.X[0]
    return other


@pytest.mark.parametrize(
    "change", [lambda adata: adata, lambda adata: adata[20:50], renamed, normalised_otherwise, with_one_case_of]
)
def test_the_same_samples_are_refused(fits, change):
    with refused("cohort1 and cohort3 hold the same samples.*Leave one"):
        clrseq.combine([*fits[:2], fit(change(cohort(0)))])


def test_the_same_controls_and_the_same_sheet_only_draw_a_warning(fits, caplog):
    clrseq.combine(fits)
    assert not caplog.text
    whole = cohort(1, 60)
    clrseq.combine([fit(whole[np.r_[:30, 60:120]]), fit(whole[30:])])
    assert "have the same controls (60 rows)" in caplog.text
    other = cohort(9)
    other.obs["severity"] = fits[0].obs["severity"]
    clrseq.combine([fits[0], fit(other)])
    assert "30 cases with the same names and responses" in caplog.text


def test_a_cohort_whose_cells_counted_as_independent_is_named(caplog):
    cells = [clrseq.simulate("counts", cases=8, controls=6, n_genes=60, cells=80, seed=seed) for seed in (0, 1)]
    both = [fitted(cells[0]), fitted(cells[1], sample="donor")]
    caplog.clear()
    clrseq.combine(both)
    assert [text[:7] for text in caplog.messages if "independent" in text] == ["cohort1"]


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"names": ["a"]}, "--name that many times"),
        ({"names": ["a", "a"]}, "a name of its own"),
        ({"reverse": "cohort3"}, "no cohort to reverse"),
        ({"response": "age"}, "no fitted response 'age'"),
        ({"group": "T"}, "Leave out --group"),
        ({"key": "other"}, "under the key 'other'"),
        ({"top": 0}, "--top must be"),
        ({"output": "genes.xlsx"}, "An output is"),
    ],
)
def test_bad_options(fits, options, pattern):
    with refused(pattern):
        clrseq.combine(fits[:2], **options)


def test_bad_fits(fits):
    strange = cohort(9)
    strange.var_names = [*strange.var_names[:5], *(f"P{index}" for index in range(195))]
    for given, pattern in [
        (fits[0], "two or more"),
        (fits[:1], "two or more"),
        ([fits[0], cohort(9)], "There is no fit"),
        ([fits[0], OLD / "format1.h5ad"], "no gene tests.*Refit"),
        ([fits[0], fit(strange)], "too few genes in common.*5 of its 200.*--gene-symbols"),
    ]:
        with refused(pattern):
            clrseq.combine(given)


def test_a_fit_of_format_2_needs_its_matrix(caplog):
    old = read(OLD / "format2.h5ad")
    new = cohort(0)[:, : old.n_vars].copy()
    new.var_names = old.var_names
    table = by_gene(clrseq.combine({"old": old, "new": fit(new)}))
    assert "old: This fit is from an earlier release" in caplog.text
    assert np.corrcoef(table["old_correlation"], (old.var["clr_effect"] / old.var["clr_effect_se"]))[0, 1] > 0.9
    old.X = None
    with refused("format version 2.*Refit"):
        clrseq.combine([old, fit(new)])


def test_the_command_writes_what_the_function_returns(fits, files, tmp_path):
    expected = clrseq.combine(fits, names=list("abc"), reverse="c")
    table = printed_table("combine", *files, "--reverse", files[2])
    pd.testing.assert_frame_equal(table.fillna({"origin": ""}), expected, check_dtype=False)
    paths = [tmp_path / name for name in ("genes.csv", "genes.rnk", "all.h5ad", "verdicts.tsv")]
    run("combine", *files, "--reverse c", "-o", paths[0], "-o", paths[1], "-o", paths[2], "--replication", paths[3])
    assert list(pd.read_csv(paths[0])["gene"]) == list(expected["gene"])
    assert pd.read_csv(paths[1], sep="\t", header=None)[1].is_monotonic_decreasing
    pd.testing.assert_frame_equal(open_combination(paths[2]).gene_table(), expected, check_dtype=False)
    assert list(pd.read_csv(paths[3], sep="\t")["verdict"])[2] == "opposes"
    assert "is the input file" in run("combine", *files, "-o", files[1], status=2).stderr
    assert "a combination already" in run("combine", files[0], paths[2], status=2).stderr


def test_files_of_one_name_go_by_their_folders(fits, tmp_path):
    for name, each in zip(("north", "south"), fits, strict=False):
        (tmp_path / name / "out").mkdir(parents=True)
        write(each.copy(), tmp_path / name / "out" / "fit.h5ad")
    assert list(verdicts(clrseq.combine(sorted(tmp_path.rglob("fit.h5ad")))).index) == ["north", "south"]


def test_a_newer_file_is_refused(fits, out):
    clrseq.combine(fits, output=out)
    with h5py.File(out, "r+") as root:
        root["uns/clrseq_combination/format_version"][()] = 2
    with refused("format version 2.*Upgrade clrseq"):
        clrseq.enrich(out, gene_sets={"set": fits[0].var_names[:20]})


@pytest.mark.parametrize("method", ["ora", "gsea"])
def test_enrich_takes_the_table_and_the_file(fits, files, out, tmp_path, method, caplog):
    sets = {f"set{index}": fits[0].var_names[20 * index : 20 * index + 20] for index in range(10)}
    options = {"gene_sets": sets, "method": method, "top": 60}
    table = clrseq.combine(fits, output=out)
    found = clrseq.enrich(table, **options)
    passed = found[found["padj"] < 0.05].set_index("term").sort_index()
    assert passed[["direction", "origin"]].agg(" ".join, axis=1).to_dict() == {
        "set0": "up shared",
        "set1": "down specific",
    }
    for same in (pickle.loads(pickle.dumps(table)), table.sort_values("gene"), read(out)):
        pd.testing.assert_frame_equal(clrseq.enrich(same, **options), found)
    clrseq.enrich(out, **options, inplace=True)
    assert list(open_combination(out).groups[0].enrich.table["term"]) == list(found["term"])
    assert not caplog.text

    run("combine", *files, "-o", tmp_path / "genes.csv")
    plain = clrseq.enrich(tmp_path / "genes.csv", **options).set_index("term").loc[found["term"]]
    assert "A table alone" in caplog.text and list(plain["genes"]) == list(found["genes"])
    assert (plain["pval"].to_numpy() < 1.001 * found["pval"]).all()


@pytest.mark.parametrize("method", ["ora", "gsea"])
def test_sets_of_a_combination_allow_for_genes_moving_together(method):
    nulls = [fit(cohort(seed, 15, signal=0)[:15], **NO_CONTROLS) for seed in range(3)]
    sets = {f"set{index}": nulls[0].var_names[20 * index : 20 * index + 20] for index in range(10)}
    table = clrseq.combine(nulls)
    rotated, plain = (
        clrseq.enrich(each, gene_sets=sets, method=method, top=30)["padj"].min()
        for each in (table, pd.DataFrame(table.to_dict()))
    )
    assert plain < 1e-3 and rotated > 0.05


def test_enrich_refuses_what_a_combination_lacks(fits, tmp_path):
    table, sets = clrseq.combine(fits), {"set": fits[0].var_names[:20]}
    (tmp_path / "counts.tsv").write_text("gene\tS1\ng000\t3\n")
    for data, options, pattern in [
        (table, {"by": "curve"}, "no curve"),
        (table, {"inplace": True}, "cannot store"),
        (table.assign(score="high"), {}, "not a number"),
        (tmp_path / "counts.tsv", {}, "no column 'score'"),
    ]:
        with refused(pattern):
            clrseq.enrich(data, gene_sets=sets, **options)


@needs_data
def test_tau_replicates_between_two_sites_and_is_shared():
    design = {"foreground": "AD", "response": "log2_t_tau"}
    sites = {name: fitted(read(DATA / f"bader_ad_csf_{name}.h5ad"), **design) for name in ("sweden", "magdeburg")}
    table = clrseq.combine(sites)
    assert set(verdicts(table)["verdict"]) == {"replicates"}
    assert (table["origin"][table["padj"] < 0.05] == "shared").mean() > 0.7
