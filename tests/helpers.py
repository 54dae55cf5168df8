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
from clrseq.io.store import quiet_anndata

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("CLRSEQ_DATA", ROOT.parent / "shared" / "data"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public data sets are not here; see CLRSEQ_DATA")

DESIGN = {"groupby": "condition", "foreground": "case", "background": "control", "response": "severity"}
FLAGS = "--groupby condition --foreground case --background control --response severity"
AS_GIVEN = {"input_scale": "asis", "n_top_genes": 0}
SCORES = ["loading", "association", "weight", "marginal", "pval", "padj"]


def fitted(adata, **options):
    with quiet_anndata():  # copying an AnnData with repeated names draws a warning
        adata = adata.copy()
    clrseq.fit(adata, **DESIGN | {"dims": 2} | options)
    return adata


def table_of(fit, **options):
    return clrseq.rank_genes(fit, **options).set_index("gene").sort_index()


def assert_same_genes(found, expected, tolerance=1e-4, columns=SCORES):
    found, expected = table_of(found), table_of(expected)
    assert list(found.index) == list(expected.index)
    for column in columns:
        scale = np.abs(expected[column]).max()
        np.testing.assert_allclose(found[column], expected[column], atol=tolerance * scale, err_msg=column)


def write(adata, path, **options):
    with quiet_anndata(), anndata.settings.override(allow_write_nullable_strings=True):
        (adata.write_zarr if path.suffix == ".zarr" else adata.write_h5ad)(path, **options)
    return path


def read(path):
    with quiet_anndata():
        return anndata.read_h5ad(path)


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
