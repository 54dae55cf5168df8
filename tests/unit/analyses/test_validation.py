"""How `predict` compares its predictions with a new cohort's response or survival."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import AS_GIVEN, DATA, ROOT, bulk_counts, fitted, needs_data, read, refused, residual, run, study, write
from scipy import special, stats

import clrseq
from clrseq.analyses.predict.agreement import auc, correlation, harrell_c, hazard_ratio

R = {name: np.array(each) for name, each in json.loads((ROOT / "tests/data/validation.json").read_text()).items()}


@pytest.fixture(autouse=True)
def _with_notices(caplog):
    caplog.set_level("INFO", "clrseq")
    yield
    plt.close("all")


def validation(fit, new, **options):
    return clrseq.predict(fit, new, **options).attrs["validation"][0]


def on_logit_scale(share, se):
    return [share, *special.expit(special.logit(share) + stats.norm.ppf([0.05, 0.95]) * se / (share * (1 - share)))]


def test_intervals_are_those_of_r():
    risk, time, event = R["predicted"], R["time"], R["event"] == 1
    np.testing.assert_allclose(correlation(R["observed"], risk, 0.9), R["r"])
    np.testing.assert_allclose(auc(R["high"] == 1, risk, 0.9), on_logit_scale(*R["auc"]))
    np.testing.assert_allclose(harrell_c(risk, time, event, 0.9), on_logit_scale(*R["concordance"]), rtol=1e-6)
    np.testing.assert_allclose(hazard_ratio(risk, time, event, R["age"][:, None], 0.9), R["hazard_ratio"], rtol=1e-5)


def test_a_perfect_order_of_few_cases_is_not_called_certain():
    assert auc(np.arange(8) > 3, np.arange(8.0), 0.95) == pytest.approx((1, 0.025**0.25, 1))


def test_intervals_hold_when_rows_come_in_samples():
    rng, sample, covered = np.random.default_rng(0), np.arange(25).repeat(20), []
    for _ in range(200):
        observed, predicted = rng.normal(size=(2, 25))[:, sample] + 0.5 * rng.normal(size=(2, 500))
        r, area = correlation(observed, predicted, 0.95, sample), auc(observed > 0, predicted, 0.95, sample)
        covered.append([r.lower < 0 < r.upper, area.lower < 0.5 < area.upper])
    assert (np.mean(covered, axis=0) > 0.88).all()


def test_another_variable_gets_only_the_figures_that_apply(caplog):
    fit, new = fitted(bulk_counts()), bulk_counts(1)
    new.obs["advanced"] = (new.obs["severity"] > 2).astype(int)
    caplog.clear()
    table = clrseq.predict(fit, new, response="advanced")
    (found,) = table.attrs["validation"]
    assert (found["response"], found["other_variable"]) == ("severity", "advanced")
    assert np.isnan([found["r2"], found["coverage"]]).all() and found["auc_lower"] < found["auc"] <= found["auc_upper"]
    assert "observed advanced of 30 cases" in caplog.text and "R²" not in caplog.text and "inside" not in caplog.text
    (ax,) = clrseq.pl.validation(table).ravel()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Observed advanced", "Predicted severity")
    assert "AUC" in ax.get_title() and "R²" not in ax.get_title() and not ax.lines and not ax.figure.legends


def test_the_same_variable_may_have_another_name():
    fit, new = fitted(bulk_counts()), bulk_counts(1)
    new.obs["stage"] = new.obs["severity"]
    table = clrseq.predict(fit, new, response="stage")
    assert table.attrs["validation"] == [validation(fit, new)] and table.attrs["validation"][0]["r2"] > 0.5
    assert clrseq.pl.validation(table)[0, 0].get_xlabel() == "Observed stage"


def test_words_with_no_order_get_a_remedy_that_predict_has():
    new = bulk_counts(1)
    new.obs["kind"] = np.where(new.obs["severity"] > 2, "NASH", "NAFL")
    with refused("no order.*as numbers") as error:
        clrseq.predict(fitted(bulk_counts()), new, response="kind")
    assert "--response-order" not in str(error.value)


@pytest.mark.parametrize("model", ["clr", "total"])
@pytest.mark.parametrize("genes_matter", [False, True])
def test_genes_are_judged_beyond_the_covariates(genes_matter, model, caplog):
    def cohort(seed):
        adata, rng = bulk_counts(seed, cases=60), np.random.default_rng(seed + 10)
        adata.obs["age"] = rng.normal(size=75)
        own = adata.obs["severity"] if genes_matter else rng.normal(size=75)
        adata.obs["severity"] = own + 2 * adata.obs["age"]
        return adata

    old, new = cohort(0).obs[:60], cohort(1)
    table = clrseq.predict(fitted(cohort(0), covariate="age"), new, model=model)
    (found,), cases = table.attrs["validation"], new.obs[:60]
    assert found["r"] > 0.7 and found["genes_add"] == genes_matter
    assert ("The genes add to the covariates (age)" in caplog.text) == genes_matter
    left = [residual(each.to_numpy(), cases["age"]) for each in (cases["severity"], table["predicted"][:60])]
    assert found["partial_r"] == pytest.approx(np.corrcoef(left)[0, 1])
    alone = np.polyval(np.polyfit(old["age"], old["severity"], 1), cases["age"])
    assert found["covariates_r2"] == pytest.approx(
        1 - np.mean((cases["severity"] - alone) ** 2) / cases["severity"].var(ddof=0)
    )


def survivors(seed, cases=90):
    """The first 20 genes raise the risk."""
    rng = np.random.default_rng(seed)
    risk, values = rng.normal(size=cases), rng.normal(size=(cases + 20, 60))
    values[:cases, :20] += risk[:, None]
    failure, censoring = rng.exponential(np.exp(-risk)), rng.exponential(2, cases)
    dead = np.r_[failure < censoring, [np.nan] * 20]
    return study(values, cases, np.minimum(failure, censoring), dead=dead, age=rng.normal(size=cases + 20))


@pytest.fixture(scope="module")
def survival_fit():
    return fitted(survivors(0), event="dead", **AS_GIVEN)


def test_a_risk_is_judged_by_its_concordance(survival_fit, caplog):
    table = clrseq.predict(survival_fit, survivors(1))
    assert list(table) == ["name", "label", "predicted", "sd", "lower", "upper", "observed", "event"]
    (found,), (risk, time, event) = (
        table.attrs["validation"],
        table[["predicted", "observed", "event"]][:90].to_numpy().T,
    )
    fails_first = (time[:, None] < time) & (event[:, None] == 1)
    assert found["concordance"] == pytest.approx((risk[:, None] > risk)[fails_first].mean())
    assert found["concordance_lower"] > 0.5 and found["hazard_ratio_lower"] > 1 and found["events"] == event.sum()
    assert np.isnan([found["r"], found["r2"], found["coverage"]]).all() and "R²" not in caplog.text
    (ax,) = clrseq.pl.validation(table).ravel()
    low, _, high = (np.interp(0.5, *line.get_data()) for line in ax.lines)
    assert low > high + 0.3 and "Concordance" in ax.get_title()


def test_time_and_event_may_have_other_names_and_words(survival_fit, tmp_path, caplog):
    new = survivors(1)
    expected = validation(survival_fit, new)["concordance"]
    new.obs["days"], new.obs["status"] = 365 * new.obs.pop("severity"), new.obs.pop("dead") + 1
    assert not clrseq.predict(survival_fit, new, response="days").attrs["validation"] and "--event" in caplog.text
    with refused("unclear which values.*--event-value"):
        clrseq.predict(survival_fit, new, response="days", event="status")
    with refused("No new case has a time.*--response"):
        clrseq.predict(survival_fit, new, event="status")
    files = write(survival_fit.copy(), tmp_path / "fit.h5ad"), write(new, tmp_path / "new.h5ad")
    said = run("predict", *files, "--response days --event status --event-value 2 --plot", tmp_path / "km.png").stderr
    assert f"the concordance is {expected:.2f}" in said and (tmp_path / "km.png").exists()


def test_risks_are_given_even_if_survival_cannot_be_compared(survival_fit, caplog):
    few, negative = survivors(1), survivors(1)
    few.obs["dead"] = 1.0 * (np.arange(110) < 2)
    negative.obs.loc["r3", "severity"] = -1
    for new, reason in ((few, "at least 5 events"), (negative, "cannot be negative")):
        table = clrseq.predict(survival_fit, new)
        assert table["predicted"].notna().all() and not table.attrs["validation"] and reason in caplog.text


def test_the_fits_event_value_holds_for_its_own_column_only():
    old, new = survivors(0), survivors(1)
    for each in (old, new):
        each.obs["status"] = 1 - each.obs["dead"]
    fit = fitted(old, event="status", event_value=0, covariate="age", **AS_GIVEN)
    found = validation(fit, new)
    assert found == validation(fit, new, event="dead") and found["concordance"] > 0.65 and found["genes_add"]


def test_a_score_may_be_compared_with_survival():
    old = survivors(0)
    old.obs["grade"] = old.X[:, :20].mean(axis=1)
    fit = fitted(old, response="grade", **AS_GIVEN)
    assert validation(fit, survivors(1), response="severity", event="dead")["concordance"] > 0.65
    with refused("no fit of survival.*--response"):
        clrseq.predict(fit, survivors(1), event="dead")


@pytest.mark.parametrize("pseudobulk", [False, True])
def test_survival_counts_donors_and_not_their_cells(cells, pseudobulk):
    cells.obs["months"] = np.exp(-cells.obs["severity"] / cells.obs["severity"].mean())
    cells.obs["dead"] = cells.obs["donor"].cat.codes % 4 > 0
    fit = fitted(cells, response="months", event="dead", sample="donor", pseudobulk=pseudobulk)
    table = clrseq.predict(fit, cells)
    assert (table.attrs["validation"][0]["cases"], table.attrs["validation"][0]["events"]) == (12, 9)
    assert all(line.get_label().endswith("in 6)") for line in clrseq.pl.validation(table)[0, 0].lines)


@needs_data
def test_risk_travels_between_glioma_cohorts():
    fit = read(DATA / "glioma_freije.h5ad")
    clrseq.fit(fit, groupby="condition", foreground="tumour", response="os_time", event="os_event", alpha=0)
    assert validation(fit, DATA / "glioma_nutt.h5ad", recenter="cases")["concordance_lower"] > 0.55


@needs_data
def test_proteins_with_gaps_travel_between_sites(caplog):
    fit = read(DATA / "bader_ad_csf_sweden_nan.h5ad")
    clrseq.fit(fit, groupby="condition", foreground="AD", background="control", response="log2_t_tau")
    found = validation(fit, DATA / "bader_ad_csf_magdeburg_nan.h5ad", model="total", recenter="controls")
    assert found["r_lower"] > 0 and found["r2"] > 0 and "has no value for 6 of" in caplog.text
