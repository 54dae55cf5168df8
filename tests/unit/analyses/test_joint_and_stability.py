"""The cell types' shares, and the stability of the list by score."""

import numpy as np
import pytest
from helpers import AS_GIVEN, bulk_counts, fitted, study

import clrseq
from clrseq.io.dataset import open_dataset
from clrseq.results.storage import load_fits


def test_a_cell_type_that_grows_with_the_response_is_named(caplog):
    rng = np.random.default_rng(0)
    severity, donor = rng.uniform(size=30), np.arange(30).repeat(90)
    is_immune = rng.uniform(size=len(donor)) < 0.1 + 0.4 * severity[donor]
    kind = np.where(is_immune, "immune", rng.choice(["A", "B"], len(donor)))
    adata = study(rng.poisson(2, (len(donor), 30)), 20 * 90, severity[donor][: 20 * 90], donor=donor, kind=kind)
    with caplog.at_level("INFO", "clrseq"):
        fit = fitted(adata, sample="donor", pseudobulk=True, split_by="kind", dims=1)
    tests = load_fits(open_dataset(fit), "clr").joint.composition.tests.set_index("group")
    shares = is_immune.reshape(30, 90).mean(axis=1)
    assert tests["effect"]["immune"] == pytest.approx(np.polyfit(severity[:20], shares[:20], 1)[0])
    assert "share of immune among a sample's cells rises with severity" in caplog.text


def test_score_frequencies_are_those_of_refitting_resamples():
    rng = np.random.default_rng(0)
    response, values = rng.normal(size=40), rng.normal(size=(60, 60))
    values[:40, :15] += np.outer(response, np.linspace(1.2, 0.1, 15))
    adata = study(values, 40, response)
    genes = clrseq.test(fitted(adata, **AS_GIVEN), permutations=0, bootstraps=200, top=8, influence=False).genes
    expected = np.zeros(60)
    for _ in range(60):
        rows = np.r_[rng.integers(40, size=40), rng.integers(40, 60, 20)]
        score = fitted(study(values[rows], 40, response[rows[:40]]), **AS_GIVEN, dims=1).var["clr_score"]
        expected += (score.abs().rank(ascending=False) <= 8).to_numpy() / 60
    np.testing.assert_allclose(genes.sort_values("gene")["score_top_frequency"], expected, atol=0.2)


@pytest.mark.parametrize("options", [None, {"sample": "donor", "pseudobulk": True}])
def test_top_genes_outside_the_model_get_a_row(options, cells):
    fit = fitted(bulk_counts() if options is None else cells, n_top_genes=10, **options or {})
    genes = clrseq.test(fit, permutations=0, bootstraps=20, top=15, influence=False).genes
    assert set(clrseq.rank_genes(fit, by="score", top=15)["gene"]) <= set(genes["gene"])
    assert genes["loading"][:10].notna().all() and genes["score_top_frequency"].max() > 0.5
