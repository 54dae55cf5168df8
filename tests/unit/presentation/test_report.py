import base64
import gzip
import html
import json
import re
import shutil
from urllib.parse import unquote

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import AS_GIVEN, FLAGS, ROOT, assert_same_genes, bulk_counts, fitted, refused, run, study, table_of, write
from plotted import bending, surviving, trend_lines

import clrseq
from clrseq.reporting import page as pages
from clrseq.reporting.packing import ThreeDigits, packed_data

MARKUP = '</script></td><img src=x onerror="window.ran=1"><b>&amp;</b>%{x}{{7*7}}'
FORMULA = '=SUM(1,"2")'
in_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")


def text_of(fit, tmp_path, **options):
    clrseq.report(fit, tmp_path / "report.html", **options)
    return (tmp_path / "report.html").read_text(encoding="utf-8")


def unpacked(text):
    """As the page's script does it, but written apart from it."""
    header, body = gzip.decompress(base64.b64decode(text)).split(b"\n", 1)

    def revived(value):
        if "$bytes" in value:
            return np.frombuffer(body[slice(*value["$bytes"])], np.uint8)
        if "$numbers" not in value:
            return value
        planes = np.frombuffer(body[slice(*value["$numbers"])], np.uint8).reshape(4, -1)
        pairs = np.ascontiguousarray(planes.T).view("<i2")
        return np.array([np.nan if power == 32767 else float(f"{digits}e{power}") for digits, power in pairs])

    return json.loads(header, object_hook=revived)


def gene_data(text):
    return list(map(unpacked, re.findall('<script type="text/plain" class="genes">(.*?)</script>', text)))


def gene_tables(text):
    return [pd.DataFrame(each["columns"]) for each in gene_data(text)]


def drawable(data):
    return [data["columns"]["gene"][row] for row in data["values"]["tableRows"]]


def words_in(text):
    """What a reader sees, with the words in the charts."""
    charts = [unpacked(each) for each in re.findall('<script type="text/plain">(.*?)</script>', text)]
    text = re.sub("<(script|style|pre).*?</\\1>|<img.*?>", " ", text, flags=re.S)
    return " ".join(html.unescape(re.sub("<.*?>", "", text)).split()), json.dumps(charts, ensure_ascii=False)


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
    assert "A plot is missing" not in text and text.count("<figure") >= 5 * tables and "Refit" in text
    assert list(pd.concat(gene_tables(text))["gene"]) == list(clrseq.rank_genes(path, key=key)["gene"])
    with refused("Refit"):
        text_of(path, tmp_path, key=key, by="score")


@pytest.mark.parametrize("key", ["clr", "bulk"])
def test_format_2_keeps_the_meaning_of_its_origins_and_says_to_refit(key, tmp_path):
    text = text_of(ROOT / "tests/data/format2.h5ad", tmp_path, key=key)
    words = words_in(text)[0]
    assert "Refit it with clrseq fit to correct both" in words and "A plot is missing" not in words
    assert "Sobel's test" in words and not re.search("Fieller|thinning|Pitman", words)
    assert all(len(drawable(data)) == len(data["columns"]["gene"]) for data in gene_data(text))


def test_numbers_keep_three_digits():
    numbers = np.r_[np.random.default_rng(0).normal(size=200) * 10.0 ** np.arange(-300, 300, 3), 0, 999.7, np.nan]
    expected = [float(f"{value:.2e}") for value in numbers]
    np.testing.assert_array_equal(unpacked(packed_data({"x": ThreeDigits(numbers)}))["x"], expected)


def test_every_gene_is_in_the_page_with_its_own_values(tmp_path):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(50, 400)) * 10.0 ** rng.integers(-2, 2, 400) + 25
    X[rng.random(X.shape) < 0.1] = np.nan
    adata = study(X, 30, rng.normal(size=30))
    (data,) = gene_data(text_of(fitted(adata, input_scale="asis", n_top_genes=20), tmp_path))
    values, expected = data["values"], adata[data["values"]["names"], drawable(data)].X.T
    levels = values["measured"].reshape(400, 50)
    found = (np.c_[values["start"]] + np.where(levels == 255, np.nan, levels)) * np.c_[values["step"]]
    assert (np.isnan(found) == np.isnan(expected)).all()
    assert np.nanmax(np.abs(found - expected) / np.nanstd(expected, axis=1, keepdims=True)) < 0.05


def test_a_page_that_would_be_too_large_keeps_findings_and_chosen_genes_and_says_so(tmp_path, monkeypatch):
    fit = fitted(bulk_counts(genes=4000), n_top_genes=100)
    genes = clrseq.rank_genes(fit, by="score")
    last, whole = genes["gene"].iloc[-1], text_of(fit, tmp_path)
    assert len(drawable(gene_data(whole)[0])) == 4000 and "To keep this page small" not in whole
    most = len(whole.encode()) - 400_000
    monkeypatch.setattr(pages, "MOST_BYTES", most)
    text = text_of(fit, tmp_path, gene=last.upper())
    (data,) = gene_data(text)
    listed = len(data["columns"]["gene"])
    assert 0.98 * most < len(text.encode()) <= most and f"hold {listed:,} of the 4,000 genes" in text
    assert (
        "--gene NAME" in text and data["first"] == last and last in [each["text"] for each in data["volcano"]["labels"]]
    )
    assert set(drawable(data)) >= {last, *genes["gene"][:100], *genes["gene"][genes["effect_padj"] < 0.05]}
    assert len(data["volcano"]["x"]) > listed and sum(kind["count"] for kind in data["volcano"]["kinds"]) == 4000
    with refused("no tested gene 'g99x'"):
        text_of(fit, tmp_path, gene="g99x")


def test_without_the_matrix_the_leading_genes_are_drawn(tmp_path, out):
    run("fit", write(bulk_counts(), tmp_path / "in.h5ad"), FLAGS, "--results-only -o", out)
    moved = (tmp_path / "in.h5ad").rename(tmp_path / "moved.h5ad")
    text = text_of(out, tmp_path)
    assert 60 <= len(drawable(gene_data(text)[0])) < 200 and "Give --source" in words_in(text)[0]
    assert len(drawable(gene_data(text_of(out, tmp_path, source=moved))[0])) == 200


def test_a_changed_matrix_is_noticed_in_any_group(cells, tmp_path, caplog):
    fit = fitted(cells, sample="donor", pseudobulk=True, split_by="cell_type")
    fit.X.data[fit.X.indptr[np.flatnonzero(fit.obs["cell_type"] == "L2/3")[0]]] += 1
    assert "changed after the fit" in text_of(fit, tmp_path) and "changed after the fit" in caplog.text


def test_the_counts_add_up(tmp_path):
    fit = fitted(bulk_counts())
    words, origins = words_in(text_of(fit, tmp_path))[0], table_of(fit, by="score")["origin"]
    headline = re.search(r"(\d+) genes of 200 track", words)[1]
    card = re.search(r"(\d+) findings (\d+) specific \D+(\d+) shared \D+(\d+) unclear", words).groups()
    assert int(headline) == int(card[0]) == sum(map(int, card[1:])) == (origins != "").sum() > 0
    assert not re.search(r"-0\.00\b|[a-z]{2}\.[A-Z][a-z]", words)
    assert all(method in words for method in ("thinning", "Fieller", "random effects")) and "Sobel" not in words


def test_proteins_have_no_depth_and_no_detected_genes(tmp_path):
    rng = np.random.default_rng(0)
    X = 2 ** (rng.normal(20, 2, 300) + rng.normal(0, 0.4, (50, 300)))
    X[rng.random(X.shape) < np.r_[0.6, [0.1] * 49][:, None]] = np.nan
    words, charts = words_in(text_of(fitted(study(X, 30, rng.normal(size=30))), tmp_path))
    assert "many gaps" in words and "Measured values" in charts and "were missing" in words
    assert not re.search("depth|detected|few genes|thinning", words + charts, re.IGNORECASE)


def test_a_survival_report_never_calls_the_residual_a_time(tmp_path):
    fit = fitted(surviving(), event="dead", **AS_GIVEN)
    words, charts = words_in(text_of(fit, tmp_path))
    assert all(text in words for text in ("Cox model", "Kaplan-Meier", "Concordance", "Rise with risk"))
    assert not re.search("(with|along|of|high|tracks?|predicts?) severity|R² in cases", words)
    assert "martingale" in charts
    # The time is on the axis of the curves, and among the columns that can colour the map.
    assert re.findall(r'"(\w+)": "[^"]*severity', charts) == ["text", "name"]


def test_a_report_of_curves_leads_with_them(tmp_path):
    fit = fitted(bending(), curve=True, **AS_GIVEN)
    text, genes = text_of(fit, tmp_path), clrseq.rank_genes(fit, by="curve")
    assert list(gene_tables(text)[0]["gene"]) == list(genes["gene"])
    assert f"{(genes['shape'] != '').sum()} genes follow a curve" in text and "natural cubic spline" in text


def with_outcomes(cells):
    donor = cells.obs["donor"].cat.codes
    cells.obs["dead"], cells.obs["visit"] = donor % 4 > 0, np.arange(cells.n_obs) % 4
    cells.obs["grade"] = np.where(donor % 2, "high", "low")
    return cells


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"split_by": "cell_type"},
        {"sample": "donor", "response": "visit", "control_response": True, "curve": True, "split_by": "cell_type"},
        {"sample": "donor", "response": ["severity", "grade"], "response_order": ["low", "high"], "covariate": "sex"},
        {"sample": "donor", "event": "dead"},
        {"sample": "donor", "event": "dead", "pseudobulk": True, "split_by": "cell_type"},
        {"sample": "donor", "response": "dead", "curve": True},
        {"background": (), "alpha": 0, "shared_dims": 0},
    ],
    ids=str,
)
def test_each_design_gives_a_whole_report(cells, options, tmp_path):
    text = text_of(fitted(with_outcomes(cells), **options), tmp_path)
    assert "A plot is missing" not in text and "Only the leading genes" not in text
    assert all(len(drawable(data)) == len(data["columns"]["gene"]) for data in gene_data(text))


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


def trace_named(chart, name):
    return chart.evaluate("(node, name) => node.data.find(trace => trace.name?.startsWith(name))", name)


@pytest.mark.slow
@in_chromium
def test_the_browser_draws_the_curves_that_the_plots_do(tmp_path, browse):
    for adata, options, name in ((surviving(), {"event": "dead"}, "Low"), (bending(), {"curve": True}, "total")):
        fit = fitted(adata, **options, **AS_GIVEN)
        clrseq.report(fit, tmp_path / "report.html", gene="g002")
        page = browse(tmp_path / "report.html")
        page.locator(".fit[aria-busy=false]").wait_for()
        found, ax = trace_named(page.locator(".profile"), name), clrseq.pl.expression(fit, "g002")[0, 0]
        expected = np.interp(found["x"], *trend_lines(ax)[0].get_data())
        plt.close("all")
        np.testing.assert_allclose(found["y"], expected, atol=0.01 * np.ptp(expected))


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

    controls = clrseq.summary(fit, group=MARKUP)["controls"][0]

    page = browse(path)
    assert page.locator("h1").text_content() == f"Genes that track {MARKUP}"
    assert "in 1 of the 2 groups" in page.locator(".verdict").first.text_content()
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 100).length") == 9
    page.locator(".overview[aria-busy=false]").wait_for()
    expect(page.locator(".overview .chart").first).to_contain_text(MARKUP[:20])
    page.locator("[data-name=groups] a").first.click()
    group = page.locator("details.group[open]")
    page.locator("details.group[aria-busy=false]").wait_for()
    assert "predicts" in group.locator(".verdict").text_content()
    chosen, volcano, genes = (group.locator(name) for name in (".chosen h3", ".volcano", "[data-name=genes]"))
    expect(chosen).to_have_text(best[0])

    point_at(page, volcano, table.loc[MARKUP, "effect"], -np.log10(table.loc[MARKUP, "effect_pval"]))
    expect(volcano.locator(".hovertext")).to_contain_text(MARKUP)
    page.mouse.down()
    page.mouse.up()
    expect(chosen).to_have_text(MARKUP)
    heatmap = group.locator(".explorer > figure .chart")
    point_at(page, heatmap, 12, 5)
    expect(heatmap.locator(".hovertext")).to_contain_text(f"{MARKUP}D")
    page.mouse.down()
    page.mouse.up()
    expect(chosen).to_have_text(heatmap.locator(".ytick").nth(5).text_content())

    genes.get_by_role("button", name=FORMULA).click()
    expect(chosen).to_have_text(FORMULA)
    for is_adjusted, name, column in ((False, "total", "effect"), (True, "adjusted", "specific_effect")):
        group.get_by_label("Remove shared variation").set_checked(is_adjusted)
        line = trace_named(group.locator(".profile"), name)
        assert np.polyfit(line["x"], line["y"], 1)[0] == pytest.approx(table.loc[FORMULA, column], rel=0.02)
    assert len(trace_named(group.locator(".signature"), "Controls")["x"]) == controls
    genes.get_by_role("button", name=table.index[-1]).click()
    expect(chosen).to_have_text(table.index[-1])
    group.get_by_label("Colour by").select_option("sex")
    expect(group.locator("figure:has(select) .legend")).to_contain_text("female")
    group.locator(".chips").get_by_role("button", name=best[0]).click()
    expect(chosen).to_have_text(best[0])

    names = genes.locator("td:nth-child(2)")
    assert names.all_text_contents() == list(table.index)
    genes.get_by_role("button", name="effect", exact=True).click()
    effects = list(map(float, genes.locator("td:nth-child(4)").all_text_contents()))
    np.testing.assert_allclose(effects, np.sort(table["effect"]), rtol=0.05)
    genes.get_by_label("Search").fill("ONERROR")
    assert names.all_text_contents() == [MARKUP]
    genes.get_by_label("Search").fill("")
    genes.get_by_label("Show").select_option("any")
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
    page.locator(".fit[aria-busy=false]").wait_for()
    names = page.locator("[data-name=genes] td:nth-child(2)").all_text_contents()
    assert names == list(clrseq.rank_genes(stored, top=100)["gene"])
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
