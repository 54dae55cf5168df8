import base64
import gzip
import html
import json
import re
import shutil
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
from helpers import FLAGS, ROOT, assert_same_genes, fitted, refused, run, study, write

import clrseq
from clrseq.reporting import page as pages

MARKUP = '</script></td><img src=x onerror="window.ran=1"><b>&amp;</b>%{x}{{7*7}}'
FORMULA = '=SUM(1,"2")'
in_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")


def text_of(fit, tmp_path, **options):
    clrseq.report(fit, tmp_path / "report.html", **options)
    return (tmp_path / "report.html").read_text(encoding="utf-8")


def gene_tables(text):
    packed = re.findall('<script type="text/plain">(.*?)</script>', text)
    return [pd.DataFrame(json.loads(gzip.decompress(base64.b64decode(each)))["columns"]) for each in packed]


def command_in(text):
    return html.unescape(re.search("<pre>clrseq (.*)</pre>", text)[1])


def test_the_printed_command_repeats_the_fit(cells_file, out, tmp_path, monkeypatch):
    options = "--sample donor --covariate sex --no-center --exclude-genes '^gene(0|1)' --dims 2 --alpha 0.5"
    run("fit", cells_file, FLAGS, options, "--size-factors total -o", out)
    run("report", out, "-o", tmp_path / "report.html")
    monkeypatch.chdir(tmp_path)
    run(command_in((tmp_path / "report.html").read_text(encoding="utf-8")))
    assert_same_genes(tmp_path / "fit.h5ad", out)


def test_the_overview_judges_the_genes_by_their_tests(tmp_path):
    """One clear gene among many is found, though it is not in the model, which so predicts nothing."""
    rng = np.random.default_rng(0)
    X, response = rng.normal(size=(120, 200)), rng.normal(size=80)
    X[:80:2, 0] += 3 * response[::2]
    adata = study(X, 80, response, kind=np.resize(["A", "B"], 120))
    text = text_of(fitted(adata, genes=list(adata.var_names[1:]), split_by="kind"), tmp_path)
    headline = re.search('<p class="verdict.*?</p>', text, re.S)[0]
    assert "None of the 2 groups" in headline and "5% in 1 of them" in headline and "noise" not in headline


def test_a_fit_made_in_python_is_described_and_can_be_repeated(cells, tmp_path, monkeypatch):
    fit = fitted(cells, sample="donor", pseudobulk=True, genes=list(cells.var_names[:30]))
    text = text_of(fit, tmp_path, by="loading")
    assert all(words in text for words in ("TMM", "mean-variance trend", "unit of replication was the donor", "ridge"))
    (table,) = gene_tables(text)
    assert list(table["gene"][:30]) == list(clrseq.rank_genes(fit)["gene"])
    assert len(table) == len(clrseq.rank_genes(fit, by="score")) and table["rank"][30:].isna().all()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "genes.txt").write_text(unquote(re.search('download="genes.txt" href="[^,]*,(.*?)"', text)[1]))
    write(cells, tmp_path / "IN.h5ad")
    run(command_in(text))
    assert_same_genes(tmp_path / "fit.h5ad", fit)


@pytest.mark.parametrize(
    ("name", "key", "tables"), [("format1", "clr", 1), ("format1_designs", "cells", 2), ("format1_designs", "split", 2)]
)
def test_format_1_gives_a_whole_report(name, key, tables, tmp_path):
    path = ROOT / "tests" / "data" / f"{name}.h5ad"
    text = text_of(path, tmp_path, key=key)
    assert "A plot is missing" not in text and text.count("<img") >= 5 * tables and "Refit" in text
    assert list(pd.concat(gene_tables(text))["gene"]) == list(clrseq.rank_genes(path, key=key)["gene"])
    with refused("Refit"):
        text_of(path, tmp_path, key=key, by="score")


def test_a_page_that_would_be_too_large_keeps_the_leading_genes_and_says_so(tmp_path, monkeypatch):
    fit = fitted(clrseq.simulate(cases=40, controls=30, n_genes=4000), n_top_genes=100)
    monkeypatch.setattr(pages, "_FIGURE_BYTES", 1)
    whole = text_of(fit, tmp_path)
    assert "these plots were left out: pvalues" in whole and len(gene_tables(whole)[0]) == 4000
    monkeypatch.setattr(pages, "MOST_BYTES", most := len(whole.encode()) - 60_000)
    text = text_of(fit, tmp_path)
    (table,) = gene_tables(text)
    assert len(text.encode()) <= most and f"the leading {len(table):,} of 4,000 genes" in text
    assert list(table["gene"][:100]) == list(clrseq.rank_genes(fit, by="score", top=100)["gene"])


@pytest.fixture
def browse():
    """Opens a report with no network, and afterwards checks that it fetched nothing and raised nothing."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags).new_page(offline=True)
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))

        def visit(path, width=1200):
            page.set_viewport_size({"width": width, "height": 900})
            page.goto(path.as_uri())
            return page

        yield visit
        assert not errors and page.evaluate("window.ran") is None
        assert all(url.startswith("file:") and url.endswith("report.html") for url in requests)


def point_at(page, chart, x, y):
    chart.scroll_into_view_if_needed()
    place = """(node, [x, y]) => {
        const box = node.querySelector(".nsewdrag").getBoundingClientRect();
        const share = (value, { range }) => (value - range[0]) / (range[1] - range[0]);
        const { xaxis, yaxis } = node.layout;
        return [box.left + box.width * share(x, xaxis), box.bottom - box.height * share(y, yaxis)];
    }"""
    page.mouse.move(*chart.evaluate(place, [x, y]))


@pytest.mark.slow
@in_chromium
def test_in_a_browser(cells, tmp_path, browse):
    from playwright.sync_api import expect

    cells.obs["cell_type"] = cells.obs["cell_type"].cat.rename_categories({"A": MARKUP})
    cells.obs["donor"] = MARKUP + cells.obs["donor"].astype(str)
    cells.obs[MARKUP] = cells.obs["severity"]
    design = {"response": MARKUP, "sample": "donor", "pseudobulk": True, "split_by": "cell_type"}
    best = clrseq.rank_genes(fitted(cells, **design), by="score", group=MARKUP)["gene"]
    cells.var_names = [{best[1]: MARKUP, best[2]: FORMULA}.get(name, name) for name in cells.var_names]
    fit = fitted(cells, **design)
    clrseq.test(fit, permutations=39, bootstraps=5)
    clrseq.enrich(fit, gene_sets={MARKUP: list(cells.var_names[:30])}, top=20)
    clrseq.report(fit, path := tmp_path / "report.html")
    table = clrseq.rank_genes(fit, by="score", group=MARKUP).set_index("gene")

    page = browse(path)
    assert page.locator("h1").text_content() == f"Genes that track {MARKUP}"
    assert "in 1 of the 2 groups" in page.locator(".verdict").first.text_content()
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 100).length") == 20
    page.locator("[data-name=groups] a").first.click()
    group = page.locator("details.group[open]")
    group.locator(".explorer[aria-busy=false]").wait_for()
    assert "predicts" in group.locator(".verdict").text_content()
    chosen, volcano, genes = (group.locator(name) for name in (".chosen h3", ".volcano", "[data-name=genes]"))
    expect(chosen).to_have_text(best[0])

    point_at(page, volcano, table.loc[MARKUP, "effect"], -np.log10(table.loc[MARKUP, "effect_pval"]))
    expect(volcano.locator(".hovertext")).to_contain_text(MARKUP)
    page.mouse.down()
    page.mouse.up()
    expect(chosen).to_have_text(MARKUP)
    point_at(page, group.locator(".heatmap"), 12, 0)
    expect(group.locator(".heatmap .hovertext")).to_contain_text(f"{MARKUP}D")

    genes.get_by_role("button", name=FORMULA).click()
    expect(chosen).to_have_text(FORMULA)
    lines = group.locator(".profile").evaluate("node => node.data.filter(trace => trace.mode === 'lines')")
    slopes = [np.polyfit(line["x"], line["y"], 1)[0] for line in lines]
    np.testing.assert_allclose(slopes, table.loc[FORMULA, ["effect", "specific_effect"]].astype(float), rtol=0.02)
    group.locator(".chips").get_by_role("button", name=best[0]).click()
    expect(chosen).to_have_text(best[0])

    names = genes.locator("td:nth-child(2)")
    assert names.all_text_contents() == list(table.index)
    genes.get_by_role("button", name="effect", exact=True).click()
    effects = list(map(float, genes.locator("td:nth-child(5)").all_text_contents()))
    np.testing.assert_allclose(effects, np.sort(table["effect"]), rtol=0.05)
    genes.get_by_label("Search").fill("ONERROR")
    assert names.all_text_contents() == [MARKUP]
    genes.get_by_label("Search").fill("")
    genes.get_by_label("Origin").select_option("any")
    with page.expect_download() as download:
        genes.get_by_role("button", name="Download CSV").click()
    saved = pd.read_csv(download.value.path(), encoding="utf-8-sig").set_index("gene")
    findings = table[table["origin"] != ""].rename(index={FORMULA: f"'{FORMULA}"})
    assert {MARKUP, f"'{FORMULA}"} <= set(saved.index) == set(findings.index) and len(saved) < len(table)
    np.testing.assert_allclose(saved["effect_padj"], findings.loc[saved.index, "effect_padj"], rtol=0.01)

    page.set_viewport_size({"width": 360, "height": 740})
    page.wait_for_function("() => document.querySelector('.volcano .main-svg').clientWidth < 360")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    genes.get_by_role("button", name=MARKUP).click()
    expect(chosen).to_be_in_viewport()


@pytest.mark.slow
@in_chromium
def test_format_1_on_a_phone(tmp_path, browse):
    stored = ROOT / "tests" / "data" / "format1.h5ad"
    clrseq.report(stored, path := tmp_path / "report.html")
    page = browse(path, width=360)
    page.locator(".explorer[aria-busy=false]").wait_for()
    names = page.locator("[data-name=genes] td:nth-child(2)").all_text_contents()
    assert names == list(clrseq.rank_genes(stored, top=100)["gene"])
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
