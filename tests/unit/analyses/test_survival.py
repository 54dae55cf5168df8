"""`fit --event`."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import AS_GIVEN, ROOT, fitted, refused, study, table_of

import clrseq


def cohort(seed=0, cases=120):
    """The first 20 genes raise the risk."""
    rng = np.random.default_rng(seed)
    risk, values = rng.normal(size=cases), rng.normal(size=(cases + 40, 100))
    values[:cases, :20] += risk[:, None]
    failure, censoring = rng.exponential(np.exp(-risk)), rng.exponential(2, cases)
    return study(values, cases, np.minimum(failure, censoring), dead=np.r_[failure < censoring, [np.nan] * 40])


def test_hazard_ratios_are_coxphs():
    coxph = {name: np.array(each) for name, each in json.loads((ROOT / "tests/data/survival.json").read_text()).items()}
    columns = {"dead": coxph["event"], "age": coxph["covariates"][:, 0], "sex": coxph["covariates"][:, 1]}
    adata = study(coxph["values"], len(coxph["event"]), coxph["tied"], **columns)
    genes = table_of(
        fitted(adata, event="dead", covariate=["age", "sex"], background=(), alpha=0, **AS_GIVEN), by="score"
    )
    np.testing.assert_allclose(genes[["effect", "effect_se"]], coxph["tied_adjusted"][:, :2], rtol=1e-5)
    np.testing.assert_allclose(genes["hazard_ratio"], np.exp(genes["effect"]))
    ratio = genes["effect_pval"] / coxph["tied_adjusted"][:, 2]
    assert ratio.min() > 1 - 1e-4 and ratio.median() < 1 + 1e-4


def test_positive_means_higher_risk_everywhere():
    fit = fitted(cohort(), event="dead", **AS_GIVEN)
    planted, summary = table_of(fit, by="score")[:20], clrseq.summary(fit).iloc[0]
    assert (planted[["effect", "score", "loading", "specific_effect"]] > 0).all(axis=None)
    assert (planted["origin"] == "specific").mean() > 0.8
    assert summary["heldout_concordance"] > 0.65 and summary["verdict"] == "predicts"
    assert clrseq.test(fit, permutations=19, bootstraps=2).model["pval"][0] == 0.05
    assert clrseq.cv(fit, dims=[1], folds=3)["heldout_r2"][0] > 0
    new = cohort(1)
    assert np.corrcoef(clrseq.predict(fit, new)["predicted"][:120], new.X[:120, :20].mean(axis=1))[0, 1] > 0.9


@pytest.mark.parametrize(
    "words",
    [
        ("Dead", "Alive"),
        ("1:DECEASED", "0:LIVING"),
        ("TRUE", "false"),
        ("yes", "no"),
        ("Relapse", "no relapse"),
        (True, False),
    ],
)
def test_events_may_be_words(words, caplog):
    adata = cohort(cases=30)
    expected = table_of(fitted(adata, event="dead", **AS_GIVEN))
    adata.obs["dead"] = adata.obs["dead"].map({1: words[0], 0: words[1]})
    with caplog.at_level("INFO", "clrseq"):
        pd.testing.assert_frame_equal(table_of(fitted(adata, event="dead", **AS_GIVEN)), expected)
    assert f"dead: {words[0]} is the event" in caplog.text


@pytest.mark.parametrize(
    ("column", "event", "censored"), [("status", 2, 1), ("censored", 0, 1), ("status", "DOD", "AWD")]
)
def test_an_ambiguous_coding_is_refused_with_the_remedy(column, event, censored):
    adata = cohort(cases=30)
    adata.obs[column] = adata.obs["dead"].map({1: event, 0: censored})
    with refused("unclear which values.*--event-value"):
        fitted(adata, event=column)
    pd.testing.assert_frame_equal(
        table_of(fitted(adata, event=column, event_value=event)), table_of(fitted(adata, event="dead"))
    )


def test_bad_survival_data_is_refused():
    adata = cohort(cases=30)
    with refused("--curve does not apply"):
        fitted(adata, event="dead", curve=True)
    with refused("no --event column 'death'.*'dead'"):
        fitted(adata, event="death")
    adata.obs["dead"] = 1.0 * (np.arange(70) < 3)
    with refused("too few events: 3 among 30"):
        fitted(adata, event="dead")
    adata.obs.loc["r4", "severity"] = -0.5
    with refused("cannot be negative.*'r4'"):
        fitted(adata, event="dead")


def test_cells_take_their_donors_survival(cells):
    cells.obs["months"] = np.exp(-cells.obs["severity"] / cells.obs["severity"].mean())
    cells.obs["dead"] = cells.obs["donor"].cat.codes % 4 > 0
    options = {"response": "months", "event": "dead", "sample": "donor"}
    by_cell, pooled = (table_of(fitted(cells, **options, pseudobulk=each), by="score") for each in (False, True))
    np.testing.assert_allclose(by_cell[["effect", "score"]], pooled[["effect", "score"]], rtol=1e-6)
