"""What the tests share: small studies, and ways to fit and compare them."""

import io
import os
import shlex
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import clrseq
from clrseq.cli import app
from clrseq.io.dataset import open_dataset
from clrseq.io.store import quiet_anndata
from clrseq.results.reopening import FittedData
from clrseq.results.storage import load_fits

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("CLRSEQ_DATA", ROOT.parent / "shared" / "data"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public data sets are not here; see CLRSEQ_DATA")

DESIGN = {"groupby": "condition", "foreground": "case", "background": "control", "response": "severity"}
FLAGS = "--groupby condition --foreground case --background control --response severity"
AS_GIVEN = {"input_scale": "asis", "n_top_genes": 0}
MODEL_SCORES = ["loading", "association", "weight", "marginal"]
SCORES = [*MODEL_SCORES, "pval", "padj"]
TESTS = ["effect", "effect_se", "effect_pval", "effect_padj", "specific_effect", "specific_se", "case_control", "score"]
WITHIN_GROUPS = [name for name in (*SCORES, *TESTS) if name not in ("case_control", "score")]


def fitted(adata, **options):
    with quiet_anndata():  # copying an AnnData with repeated names draws a warning
        adata = adata.copy()
    clrseq.fit(adata, **DESIGN | {"dims": 2} | options)
    return adata


def table_of(fit, **options):
    return clrseq.rank_genes(fit, **options).set_index("gene").sort_index()


def assert_same_genes(found, expected, tolerance=1e-4, columns=(*SCORES, *TESTS)):
    found, expected = table_of(found), table_of(expected)
    assert list(found.index) == list(expected.index)
    for column in columns:
        scale = np.abs(expected[column].fillna(0)).max()
        np.testing.assert_allclose(found[column], expected[column], atol=tolerance * scale, err_msg=column)


def write(adata, path, **options):
    with quiet_anndata(), anndata.settings.override(allow_write_nullable_strings=True):
        (adata.write_zarr if path.suffix == ".zarr" else adata.write_h5ad)(path, **options)
    return path


def read(path):
    with quiet_anndata():
        return anndata.read_h5ad(path)


def anndata_of(dataset):
    """What was read from a table."""
    found = dataset.adata
    with quiet_anndata():
        return anndata.AnnData(found.X, found.obs, found.var, uns=found.uns, layers=dict(found.layers))


def run(*parts, status=0):
    """Run the command line. Strings are split as a shell would; paths are kept whole."""
    words = [word for part in parts for word in (shlex.split(part) if isinstance(part, str) else [str(part)])]
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def printed_table(*parts):
    return pd.read_csv(io.StringIO(run(*parts).stdout), sep="\t")


def refused(pattern):
    return pytest.raises(clrseq.ClrseqError, match=pattern)


def arrays(adata):
    """Cases, controls and the cases' response."""
    is_case = (adata.obs["condition"] == "case").to_numpy()
    values = np.asarray(adata.X, dtype=float)
    return values[is_case], values[~is_case], adata.obs["severity"].to_numpy()[is_case]


def residual(values, columns):
    design = np.column_stack([np.ones(len(values)), columns])
    return values - design @ np.linalg.lstsq(design, values, rcond=None)[0]


def study(X, cases, response, **columns):
    """The first rows are cases. `response` has a value for them, or for every row."""
    is_case = np.arange(len(X)) < cases
    obs = {"condition": np.where(is_case, "case", "control")}
    obs["severity"] = np.r_[response, np.full(len(X) - len(response), np.nan)]
    var = pd.DataFrame(index=[f"g{index:03}" for index in range(X.shape[1])])
    return anndata.AnnData(X, pd.DataFrame(obs | columns, index=[f"r{index}" for index in range(len(X))]), var)


def null_donors(seed, genes=100, cells=40, donors=10):
    """Donors who differ from one another, with a score that has nothing to do with expression."""
    rng, donor = np.random.default_rng(seed), np.arange(2 * donors).repeat(cells)
    latent = rng.normal(size=(len(donor), 3)) + rng.normal(size=(2 * donors, 3))[donor]
    X = 0.3 * latent @ rng.normal(size=(3, genes)) + rng.normal(size=(len(donor), genes))
    X += 0.6 * rng.normal(size=(2 * donors, genes))[donor]
    scores = rng.normal(20, 5, 2 * donors).round(1)[donor]
    return study(X, donors * cells, scores[: donors * cells], donor=[f"D{code:02}" for code in donor])


def bulk_counts(seed=0, cases=30, controls=15, genes=200):
    """The first 20 genes rise with a stage from 0 to 4. Every seed has the same genes."""
    fixed, rng = np.random.default_rng(99), np.random.default_rng(seed)
    stage = rng.permutation(np.arange(cases) % 5)
    level = fixed.normal(0, 0.7, genes) + rng.normal(size=(cases + controls, 2)) @ fixed.normal(0, 0.15, (2, genes))
    level[:cases, :20] += 0.2 * (stage[:, None] + rng.normal(0, 0.5, (cases, 1)))
    return study(rng.poisson(100 * np.exp(level)).astype(np.float32), cases, stage)


def folds_of(fit, count=5):
    dataset = open_dataset(fit)
    return FittedData(dataset, load_fits(dataset, "clr")[0]).design.folds(count, 0)
