"""The plots and the page of a combination."""

import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import bulk_counts, fitted, refused

import clrseq
from clrseq.pl.cohorts import effects, forest
from clrseq.reporting.combined_page import write_combined_page

MARKUP = '</script><img src=x onerror="window.ran=1">$a_$'


@pytest.fixture(scope="module")
def fits():
    cohorts = [bulk_counts(seed) for seed in range(3)]
    for each in cohorts:
        each.var_names = [MARKUP, *each.var_names[1:]]
    return {"first": fitted(cohorts[0]), MARKUP: fitted(cohorts[1]), "third": fitted(cohorts[2][:, 1:])}


@pytest.fixture(scope="module")
def table(fits):
    return clrseq.combine(fits)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_the_forest_shows_each_cohorts_interval_and_the_pooled_one(table):
    ((ax,),), gene = forest(table, MARKUP), table.set_index("gene").loc[MARKUP]
    reach = 1.959964 / np.sqrt(27)
    expected = np.tanh(np.arctanh(gene["first_correlation"]) + np.array([-reach, reach]))
    np.testing.assert_allclose(ax.lines[0].get_xdata(), expected, atol=1e-6)
    assert ax.patches[0].get_xy()[1, 0] == gene["correlation"]
    assert [(text.get_text(), text.get_position()[1]) for text in ax.texts] == [("not measured", 2)]
    assert sum(panel.get_visible() for panel in forest(table, top=4).flat) == 4
    with refused("No cohort measured a gene 'TP53'"):
        forest(table, "TP53")


def test_effect_against_effect(table):
    ax = effects(table, ["third", "first"])
    findings = table[table["padj"] < 0.05].dropna(subset="third_effect")
    np.testing.assert_allclose(ax.collections[1].get_offsets(), findings[["third_effect", "first_effect"]])
    assert ax.get_xlabel().startswith("third") and "199 genes" in ax.get_title()
    with refused("compares two cohorts"):
        effects(table, ["first"])


def test_plots_need_a_combination(fits, table):
    with refused("no combination.*clrseq combine"):
        forest(fits["first"])
    with refused("lost its cohorts"):
        forest(type(table)(table.to_dict()))


def test_a_page_for_split_fits(tmp_path):
    cohorts = [bulk_counts(seed, cases=40, controls=20) for seed in range(2)]
    for each in cohorts:
        each.obs["kind"] = np.resize(["T", "B"], 60)
    table = clrseq.combine([fitted(each, split_by="kind") for each in cohorts], output=tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<summary>T</summary>" in text and "<summary>B</summary>" in text and text.count("<img") == 4
    with refused("one group at a time"):
        forest(table)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_page_in_a_browser(fits, table, out, tmp_path):
    from playwright.sync_api import sync_playwright

    clrseq.combine(fits, output=out)
    clrseq.enrich(out, gene_sets={MARKUP: table["gene"][:15]}, top=20, inplace=True)
    write_combined_page(out, tmp_path / "page.html")
    with sync_playwright() as playwright:
        page, errors = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto((tmp_path / "page.html").as_uri())
        assert f"replicate in {MARKUP}" in page.locator("p.verdict").nth(1).text_content()
        assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 100).length") == 4
        assert page.locator("[data-name='gene sets'] td").first.text_content() == MARKUP
        page.get_by_label("Forest plot of").fill(MARKUP.upper())
        gene = table.set_index("gene").loc[MARKUP]
        drawn = page.locator(".lookup svg text").all_text_contents()
        assert drawn[-4:] == ["third", "not measured", "Together", f"{gene['correlation']:.2f}"]
        page.set_viewport_size({"width": 360, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert not errors and page.evaluate("window.ran") is None
