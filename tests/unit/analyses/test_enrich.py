import numpy as np
import pytest
from helpers import fitted, refused, write
from scipy import stats

import clrseq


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
    np.testing.assert_allclose(table["pval"], expected, rtol=1e-6)
    np.testing.assert_allclose(table["padj"], stats.false_discovery_control(expected), rtol=1e-6)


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
