import html
import re
import shutil

import pytest
from helpers import FLAGS, assert_same_genes, fitted, run

import clrseq

MARKUP = '</td><img src=x onerror="window.ran=1"><script>window.ran=1</script>{{7*7}}'


def test_the_printed_command_repeats_the_fit(cells_file, out, tmp_path, monkeypatch):
    options = "--sample donor --covariate sex --no-center --exclude-genes '^gene(0|1)' --dims 2 --alpha 0.5"
    run("fit", cells_file, FLAGS, options, "-o", out)
    run("report", out, "-o", tmp_path / "report.html")
    command = html.unescape(re.search("<pre>clrseq (.*)</pre>", (tmp_path / "report.html").read_text())[1])
    monkeypatch.chdir(tmp_path)
    run(command)
    assert_same_genes(tmp_path / "fit.h5ad", out)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_in_a_browser(cells, tmp_path):
    from playwright.sync_api import sync_playwright

    cells.var_names = [MARKUP, *cells.var_names[1:]]
    cells.obs["cell_type"] = cells.obs["cell_type"].cat.rename_categories({"L2/3": MARKUP})
    cells.obs[MARKUP] = cells.obs["severity"]
    fit = fitted(cells, response=MARKUP, sample="donor", pseudobulk=True, split_by="cell_type")
    clrseq.test(fit, permutations=39, bootstraps=5)
    clrseq.enrich(fit, gene_sets={MARKUP: list(cells.var_names[:30])}, top=20)
    clrseq.report(fit, path := tmp_path / "report.html")

    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags).new_page(offline=True)
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(path.as_uri())
        assert requests == [path.as_uri()] and page.evaluate("window.ran") is None
        assert page.locator("h1").text_content() == f"Genes that track {MARKUP}"
        verdicts = page.locator(".verdict").all_text_contents()
        assert "does not predict" in verdicts[0] and verdicts[1].startswith("A: The model predicts")
        assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 100).length") == 15
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

        genes = page.locator("[data-name=genes]").first
        genes.get_by_role("button", name="pval").click()
        p_values = [float(text) for text in genes.locator("td:nth-child(7)").all_text_contents()]
        assert p_values == sorted(p_values) and len(p_values) == 80
        genes.locator("input").fill("ONERROR")
        assert genes.locator("tr:visible td:nth-child(2)").all_text_contents() == [MARKUP]
        assert not errors
