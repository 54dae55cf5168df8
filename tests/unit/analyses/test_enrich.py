import numpy as np
import pandas as pd
import pytest
from helpers import AS_GIVEN, DATA, DESIGN, ROOT, fitted, needs_data, read, refused, study, write
from scipy import sparse, stats

import clrseq
from clrseq.analyses.enrich.methods import over_representation, preranked
from clrseq.analyses.enrich.rotation import Rotations
from clrseq.io.dataset import open_dataset
from clrseq.results.storage import load_fits

METHODS = ["ora", "gsea"]


@pytest.fixture
def fit():
    return fitted(clrseq.simulate(n_genes=200))


@pytest.fixture
def sets(fit):
    order, rng = fit.var["true_loading"].sort_values().index, np.random.default_rng(0)
    random = {f"random {i}": list(rng.choice(order, 12, replace=False)) for i in range(8)}
    return {
        "up": [*order[-15:], "NOT_FITTED"],
        "down": [name.upper() for name in order[:15]],
        "middle": list(order[95:105]),
        **random,
    }


def test_over_representation_is_hypergeometric_among_the_fitted_genes(fit, sets):
    table = clrseq.enrich(fit, gene_sets=sets, top=20, direction="up").set_index("term")
    top = set(clrseq.rank_genes(fit, top=20, direction="up")["gene"])
    assert table.index[0] == "up" and len(table) == len(sets) and table.loc["up", "size"] == 15
    assert set(table.loc["up", "genes"].split(";")) == top & set(sets["up"])
    expected = stats.hypergeom.sf(table["overlap"] - 1, 200, table["size"], 20)
    assert (table["pval"] >= expected * (1 - 1e-9)).all() and np.isclose(table["pval"], expected).sum() >= 5
    np.testing.assert_allclose(table["score"], table["overlap"] / table["size"] * 10)


def test_the_hits_and_their_chance():
    found = over_representation(np.array([5, 2, 0, 1, 3, 4]), [np.array([0, 2, 5]), np.array([3, 4])], 2)
    assert [list(hits) for hits in found.leading] == [[5, 2], []]
    np.testing.assert_allclose(found.pval, [3 / 6 * 2 / 5, 1])


@pytest.mark.parametrize("method", METHODS)
def test_padj_is_benjamini_and_hochbergs(fit, sets, method):
    table = clrseq.enrich(fit, gene_sets=sets, method=method, top=20)
    np.testing.assert_allclose(table["padj"], stats.false_discovery_control(table["pval"]))
    assert table["padj"][0] > 2 * table["pval"][0]


@pytest.mark.filterwarnings("ignore")
def test_gsea_agrees_with_gseapy():
    gseapy = pytest.importorskip("gseapy")
    rng = np.random.default_rng(0)
    values = rng.standard_t(5, 1500)
    tilts = [(8, 0.5), (30, -0.4), (60, 0), (144, 0.15), (300, -0.1), (20, 0)]
    sets = [np.argsort(-tilt * values - rng.gumbel(size=1500))[:size] for size, tilt in tilts]
    found = preranked(values, sets, "both", 4000, 0)
    ranking = pd.Series(values, [f"G{row}" for row in range(1500)]).sort_values(ascending=False)
    named = {str(index): [f"G{row}" for row in rows] for index, rows in enumerate(sets)}
    theirs = gseapy.prerank(ranking, named, min_size=1, permutation_num=4000, outdir=None, threads=1).res2d
    theirs = theirs.sort_values("Term")
    np.testing.assert_allclose(found.score, theirs["NES"].astype(float), rtol=0.03)
    np.testing.assert_allclose(found.pval, theirs["NOM p-val"].astype(float), atol=0.04)
    for edge, expected in zip(found.leading, theirs["Lead_genes"], strict=True):
        assert ";".join(f"G{row}" for row in edge) == expected


def test_the_tail_of_gsea_errs_on_the_safe_side_of_many_more_permutations():
    values = np.sort(np.random.default_rng(0).normal(size=400))[::-1]
    sets = [np.r_[np.arange(0, 3 * count, 3), np.linspace(60, 399, 20 - count).astype(int)] for count in (9, 10)]
    counted = preranked(values, sets, "up", 60_000, 1).pval
    assert (counted < 2e-3).all() and (counted > 1e-4).any()
    ratio = preranked(values, sets, "up", 500, 0).pval / counted
    assert ((ratio > 0.5) & (ratio < 10)).all()
    assert preranked(values, [np.arange(20)], "up", 500, 0).pval[0] < 1e-6


def test_rotation_p_values_are_those_of_rotating_the_response():
    rng = np.random.default_rng(0)
    response = rng.normal(size=16)
    X = rng.normal(size=(24, 30)) + rng.normal(size=(24, 2)) @ rng.normal(0.3, 0.6, (2, 30))
    X[:16] += np.outer(response, rng.normal(0.15, 0.4, 30))
    evidence = load_fits(open_dataset(fitted(study(X, 16, response), **AS_GIVEN)), "clr")[0].evidence(0)
    rotations, sets = Rotations.of(evidence, np.arange(30)), np.kron(np.eye(3), np.ones(10))

    def correlations(responses):
        return stats.zscore(responses, axis=1) @ stats.zscore(X[:16]) / 16

    observed, null = correlations(response[None]), correlations(rng.normal(size=(200_000, 16)))
    for power, z in ((1, rotations.z_of_mean), (2, rotations.z_of_squares)):
        counted = (null**power @ sets.T >= observed**power @ sets.T).mean(axis=0)
        np.testing.assert_allclose(stats.norm.sf(z(sparse.csr_matrix(sets))), counted, rtol=0.15, atol=1e-4)


def modules(seed, cases=40, curve=False):
    """Twelve sets of 25 genes that move together. The first follows the response, and no other does."""
    rng = np.random.default_rng(seed)
    X, response = rng.normal(size=(cases + 20, 600)), rng.uniform(-1.7, 1.7, cases)
    X[:, :300] += rng.normal(size=(cases + 20, 12)).repeat(25, axis=1)
    X[:cases, :25] += (-2 * response**2 if curve else 1.5 * response)[:, None]
    adata = study(X, cases, response)
    return adata, {f"set{index}": adata.var_names[25 * index : 25 * index + 25] for index in range(12)}


@pytest.mark.parametrize("cases", [20, 90])
def test_sets_that_only_move_together_do_not_pass_beside_one_that_is_real(cases):
    false = []
    for seed in range(5):
        adata, sets = modules(seed, cases)
        fit = fitted(adata, **AS_GIVEN)
        for method in METHODS:
            for by in ("score", "effect", "pval", "loading", "association", "weight"):
                table = clrseq.enrich(fit, gene_sets=sets, method=method, by=by, top=60, permutations=200)
                passed = set(table["term"][table["padj"] < 0.05])
                assert "set0" in passed or by not in ("score", "effect")
                false.append(len(passed - {"set0"}))
    assert np.mean(false) < 0.3


@pytest.mark.parametrize("method", METHODS)
def test_a_set_that_peaks_is_found_by_its_curve(method):
    adata, sets = modules(0, curve=True)
    table = clrseq.enrich(fitted(adata, curve=True), gene_sets=sets, method=method, by="curve", top=40)
    assert list(table["term"][table["padj"] < 0.05]) == ["set0"] and table["direction"][0] == "up"


def test_a_set_that_raises_the_risk_goes_up():
    adata, sets = modules(0, cases=80)
    adata.obs["severity"] = np.exp(-2 * adata.obs["severity"]) * np.random.default_rng(0).exponential(size=100)
    adata.obs["died"] = np.resize([1, 1, 0], 100)
    table = clrseq.enrich(fitted(adata, event="died"), gene_sets=sets, method="gsea", by="effect")
    assert list(table["term"][table["padj"] < 0.05]) == ["set0"] and table["score"][0] > 1


def test_each_set_gets_its_shared_fraction():
    rng = np.random.default_rng(0)
    X, shared, specific = rng.normal(size=(300, 200)), rng.normal(size=300), rng.normal(size=150)
    X[:, :20] += np.outer(shared, np.resize([1, -1], 20))
    X[:150, 20:40] -= specific[:, None]
    adata = study(X, 150, shared[:150] + specific + rng.normal(0, 0.5, 150), kind="A")
    sets = {"shared": adata.var_names[:20], "specific": adata.var_names[20:40], "none": adata.var_names[40:60]}
    table = clrseq.enrich(fitted(adata, split_by="kind"), gene_sets=sets, by="score", top=40)
    assert list(table)[7:] == ["group", "direction", "shared_fraction", "shared_lower", "shared_upper", "origin"]
    table = table.set_index("term").loc[list(sets)]
    assert list(table["origin"]) == ["shared", "specific", ""] and list(table["direction"]) == ["mixed", "down", ""]
    np.testing.assert_allclose(table["shared_fraction"][:2], [1, 0], atol=0.3)
    without_controls = clrseq.enrich(fitted(adata[:150], background=(), alpha=0), gene_sets=sets, top=40)
    assert without_controls["shared_fraction"].isna().all()


def test_a_set_of_one_gene_has_that_genes_fraction(fit):
    genes = clrseq.rank_genes(fit, by="score", top=5).set_index("gene")
    table = clrseq.enrich(fit, gene_sets={name: [name] for name in genes.index}, min_size=1).set_index("term")
    columns = ["shared_fraction", "shared_lower", "shared_upper"]
    np.testing.assert_allclose(table.loc[genes.index, columns], genes[columns], atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("direction", "other"), [("up", "down"), ("down", "up")])
def test_one_direction_finds_only_its_own_sets(fit, sets, method, direction, other):
    table = clrseq.enrich(fit, gene_sets=sets, method=method, direction=direction, top=20).set_index("term")
    assert table.loc[direction, "padj"] < 0.05 and table.loc[direction, "direction"] == direction
    assert table.loc[other, "pval"] > 0.9


@pytest.mark.parametrize("name", ["format1.h5ad", "format2.h5ad"])
def test_an_older_fit_is_rotated_if_it_has_its_matrix_and_otherwise_warns(name, caplog):
    old = read(ROOT / "tests" / "data" / name)
    sets = {"top": clrseq.rank_genes(old, top=6)["gene"]}
    rotated = clrseq.enrich(old, gene_sets=sets, top=6)
    assert old.uns["clr"]["enrich"]["rotated"] and "independent, and can be far too small" not in caplog.text
    assert rotated["shared_fraction"].notna().all()
    old.X = None
    plain = clrseq.enrich(old, gene_sets=sets, top=6)
    assert not old.uns["clr"]["enrich"]["rotated"] and "independent, and can be far too small" in caplog.text
    assert plain["pval"][0] == pytest.approx(stats.hypergeom.sf(5, len(clrseq.rank_genes(old)), 6, 6))


@needs_data
@pytest.mark.slow
def test_fibrosis_finds_epithelial_mesenchymal_transition_and_a_shuffle_finds_nothing():
    livers = read(DATA / "govaere_nafld_counts.h5ad")
    livers.obs["shuffled"] = np.random.default_rng(0).permutation(livers.obs["fibrosis_stage"])
    design = DESIGN | {"foreground": "NAFLD", "response": ["fibrosis_stage", "shuffled"]}
    clrseq.fit(livers, **design, contrastive_genes=0)
    for method in METHODS:
        for by in ("score", "loading"):
            table = clrseq.enrich(livers, gene_sets=DATA / "h.all.v7.5.1.symbols.gmt", method=method, by=by)
            passed = table[table["padj"] < 0.05]
            assert set(passed["response"]) == {"fibrosis_stage"}
            assert "HALLMARK_EPITHELIAL_MESENCHYMAL_TRANSITION" in list(passed["term"])


def test_gsea_gives_the_direction(fit, sets):
    table = clrseq.enrich(fit, gene_sets=sets, method="gsea", permutations=200).set_index("term")
    assert table.loc["up", "score"] > 1.5 and table.loc["down", "score"] < -1.5
    assert (table.loc[["up", "down"], "padj"] < 0.05).all() and (table["pval"] > 0).all()


def test_ids_that_do_not_match_are_reported(fit, caplog):
    strangers = [f"ENSG{i}" for i in range(100)]
    with refused("Only 0 of the 200.*--gene-symbols"):
        clrseq.enrich(fit, gene_sets={"set": strangers})
    assert clrseq.enrich(fit, gene_sets={"set": [*strangers, "gene001"]}).empty
    assert "Only 1 of the 200" in caplog.text and "No gene set has 5" in caplog.text


def test_an_empty_result_is_stored_and_reported(fit, sets, out, tmp_path):
    clrseq.enrich(write(fit, out), gene_sets=sets, min_size=100, inplace=True)
    clrseq.report(out, tmp_path / "report.html")
    assert "No gene set holds any of the top genes" in (tmp_path / "report.html").read_text()
