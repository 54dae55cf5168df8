"""What each release offered and stored still works. Its files here were recorded from it: never remake them."""

import inspect
import json
from functools import reduce

import numpy as np
import pandas as pd
import pytest
import typer.main
from helpers import ROOT, fitted, read, refused, run

import clrseq
from clrseq.cli import app

DATA = ROOT / "tests" / "data"
RELEASES = {number: json.loads((DATA / f"release{number}.json").read_text()) for number in (1, 2)}
# For each file and each of its fits, the tables that it gave when it was written.
READINGS = {
    "format1_designs": RELEASES[1]["format1_designs"],
    "format2_designs": RELEASES[2]["format2_designs"],
    "format3": json.loads((DATA / "format3.json").read_text()),
}
DESIGNS = DATA / "format1_designs.h5ad"
# The report now leads with the score, where the fit has one.
NEW_DEFAULTS = {("report", "by"), ("report", "--by")}


def each_of(part):
    return [(number, name) for number, release in RELEASES.items() for name in release[part]]


def assert_reads_as(table, released):
    expected = pd.DataFrame(released["data"], columns=released["columns"])
    assert list(table)[: expected.shape[1]] == released["columns"]
    for column in expected:
        if pd.api.types.is_numeric_dtype(table[column]):
            np.testing.assert_allclose(
                table[column].astype(float), expected[column].astype(float), rtol=1e-8, atol=1e-14, err_msg=column
            )
        else:
            assert list(table[column]) == list(expected[column])


@pytest.mark.parametrize(("number", "name"), each_of("functions"))
def test_arguments(number, name):
    now = dict(inspect.signature(reduce(getattr, name.split("."), clrseq)).parameters)
    now.pop("self", None)
    released = RELEASES[number]["functions"][name]
    for place, (argument, (kind, default)) in enumerate(released.items()):
        found = now[argument]
        assert found.kind.name == kind and (kind == "KEYWORD_ONLY" or list(now).index(argument) == place)
        assert (name, argument) in NEW_DEFAULTS or default == (
            "required" if found.default is found.empty else repr(found.default)
        )
    assert all(now[argument].default is not inspect.Parameter.empty for argument in now.keys() - released.keys())


@pytest.mark.parametrize(("number", "name"), each_of("commands"))
def test_flags(number, name):
    parameters = typer.main.get_command(app).commands[name].params
    now = {
        " ".join(sorted(each.opts)) if each.param_type_name == "option" else f"argument {index}": each
        for index, each in enumerate(parameters)
    }
    callback = next(
        each.callback for each in app.registered_commands if each.callback.__name__ == name.replace("-", "_")
    )
    for flag, released in RELEASES[number]["commands"][name].items():
        found = now[flag]
        assert (found.required, found.multiple) == (released["required"], released["repeats"])
        assert found.required or found.default == released["default"] or (name, flag) in NEW_DEFAULTS
        assert all(
            repr(choice) in str(inspect.signature(callback).parameters[found.name]) for choice in released["choices"]
        )
    assert not any(now[flag].required for flag in now.keys() - RELEASES[number]["commands"][name].keys())


@pytest.mark.parametrize("number", RELEASES)
def test_columns_and_stored_fields(number):
    release = RELEASES[number]
    fit = fitted(clrseq.simulate(cases=20, controls=20, n_genes=20), dims=1)
    tables = {
        f"test.{name}": table for name, table in clrseq.test(fit, permutations=19, bootstraps=3)._asdict().items()
    }
    tables |= {
        "rank_genes": clrseq.rank_genes(fit),
        "summary": clrseq.summary(fit),
        "predict": clrseq.predict(fit, fit),
        "cv": clrseq.cv(fit, dims=[1], folds=3),
        "posterior": clrseq.posterior(fit, draws=10, warmup=0),
        "enrich": clrseq.enrich(fit, gene_sets={"set": list(fit.var_names[:8])}, top=5),
    }
    assert {name: list(tables[name])[: len(columns)] for name, columns in release["columns"].items()} == release[
        "columns"
    ]
    assert set(release["slots"]) <= set(fit.uns["clr"]["slots"])
    for path in release["record"]:
        assert reduce(lambda entry, key: entry[key], path.split("/"), fit.uns["clr"]) is not None


@pytest.mark.parametrize(("name", "key"), [(name, key) for name, fits in READINGS.items() for key in fits])
def test_a_stored_fit_gives_the_values_that_it_gave(name, key):
    path = DATA / f"{name}.h5ad"
    order = {} if path == DESIGNS else {"by": "score"}  # format 1 has no score
    readers = {
        "rank_genes": lambda: clrseq.rank_genes(path, key=key, top=4, **order),
        "summary": lambda: clrseq.summary(path, key=key),
        "predict": lambda: clrseq.predict(path, path, key=key).head(4),
        "predict_total": lambda: clrseq.predict(path, path, key=key, model="total").head(4),
    }
    for table, released in READINGS[name][key].items():
        assert_reads_as(readers[table](), released)


@pytest.mark.parametrize("key", RELEASES[1]["format1_designs"])
def test_format_1_takes_later_results_and_keeps_its_own(key, out, tmp_path):
    run("test", DESIGNS, f"--key {key} --permutations 19 --bootstraps 2 -o", out)
    run("cv", out, f"--key {key} --dims 1 --folds 3 --inplace")
    run("report", out, f"--key {key} -o", tmp_path / "report.html")
    before, after = read(DESIGNS), read(out)
    pd.testing.assert_frame_equal(after.var, before.var)
    for name in (name for name in before.uns if name.startswith(key) and "S" in before.uns[name]):
        assert after.uns[name]["format_version"] == 1 and set(after.uns[name]) == {*before.uns[name], "test", "cv"}
        pd.testing.assert_frame_equal(after.uns[name]["scores"], before.uns[name]["scores"])


def test_format_1_says_to_refit_for_what_it_lacks():
    for asked in ({"by": "score"}, {"by": "effect"}, {"by": "pval"}, {"origin": "shared"}):
        with refused("format version 1.*Refit"):
            clrseq.rank_genes(DESIGNS, key="bulk", **asked)
    with refused("format version 1.*Refit"):
        clrseq.predict(DESIGNS, DESIGNS, key="bulk", model="total")


def test_format_2_opens(tmp_path):
    stored = read(path := DATA / "format2.h5ad")
    assert stored.uns["clr"]["format_version"] == 2
    genes = clrseq.rank_genes(path, by="score").set_index("gene")
    np.testing.assert_array_equal(genes["score"][stored.var_names], stored.var["clr_score"])
    cases = (stored.obs["condition"] == "case").to_numpy()
    np.testing.assert_allclose(clrseq.predict(path, path)["predicted"][cases], stored.obs["clr_predicted"][cases])
    assert clrseq.predict(path, path, key="bulk", model="total")["probability"].between(0, 1).all()
    assert "changed" not in run("cv", path, "--dims 1 --folds 3").stderr
    clrseq.report(path, tmp_path / "report.html", key="bulk")
    assert (tmp_path / "report.html").stat().st_size > 10_000


def test_a_combination_of_format_1_opens(tmp_path):
    path = DATA / "combination1.h5ad"
    genes = read(path).uns["clrseq_combination"]["groups"]["0"]["genes"]
    leading = list(genes["gene"][genes["score"].abs().nlargest(8).index])
    assert clrseq.enrich(path, gene_sets={"leading": leading}, top=8)["overlap"].item() == 8
    run("report", path, "-o", tmp_path / "report.html")
    assert leading[0] in (tmp_path / "report.html").read_text()
