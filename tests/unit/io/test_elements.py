"""Our reader and writer of plain elements, against anndata's, and our tables against pandas'."""

import subprocess
import sys

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import FLAGS, bulk_counts, read, write

from clrseq.core.resources import granting_threads
from clrseq.io.store import element_writer, read_element
from clrseq.io.table_output import write_table
from clrseq.io.update import Update

TABLE = pd.DataFrame(
    {
        "número": [1.5, np.nan],
        "flag": [True, False],
        "word": np.array(["β", ""], dtype=object),
        "kind": pd.Categorical(["b", None], pd.Index(["b", "a"], dtype=object), ordered=True),
        "nullable": pd.array([1, None]),
    }
)
ELEMENTS = {
    "scalars": {"text": "é", "blank": "", "int": 3, "float": np.float32(0.5), "bool": True, "none": None},
    "arrays": {"by columns": np.arange(6, dtype=np.int8).reshape(2, 3).T, "empty": np.empty((0, 2))},
    "texts": {"fixed": np.array(["a", "ßc"]), "none": np.empty(0, object), "list": ["a", "b"]},
    "repeats": {
        name: np.arange(1500).astype(str).astype(object)[::step] for name, step in zip("abc", (1, -1, 1), strict=True)
    },
    "table": TABLE,
    "named index": TABLE.set_axis(pd.Index(["x", "y"], dtype=object, name="gene")),
    "no rows": TABLE.iloc[:0],
    "no columns": TABLE[[]],
}


def layout(element):
    attributes = {name: np.asarray(value).tolist() for name, value in element.attrs.items()}
    if isinstance(element, h5py.Group):
        return attributes, {name: layout(member) for name, member in element.items()}
    return attributes, element.dtype, element.dtype.metadata, element.shape, repr(element[()])


@pytest.mark.parametrize("name", ELEMENTS)
def test_elements_are_written_and_read_as_anndata_does(name, out):
    with h5py.File(out, "w") as file, anndata.settings.override(allow_write_nullable_strings=True):
        element_writer().write(file, "ours", ELEMENTS[name])
        anndata.io.write_elem(file, "theirs", ELEMENTS[name])
        assert layout(file["ours"]) == layout(file["theirs"])
        found, expected = read_element(file["theirs"]), anndata.io.read_elem(file["theirs"])
    if isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found, expected, check_column_type=bool(expected.shape[1]))
    elif name == "scalars":
        assert found == expected
    else:
        assert repr(found) == repr(expected)


def test_var_takes_the_columns_of_hundreds_of_groups(gaussian, out):
    columns = {f"column{number}": np.full(gaussian.n_vars, number) for number in range(4200)}
    with h5py.File(write(gaussian, out), "r+") as root:
        Update(add={f"var/{name}": values for name, values in columns.items()}).apply_in_file(root)
    var = read(out).var
    assert list(var) == [*gaussian.var, *columns]
    assert list(var.index) == list(gaussian.var_names) and (var["column4199"] == 4199).all()


def test_tables_are_written_as_pandas_does(tmp_path):
    table = TABLE.assign(odd=['a\t"b"', "c\nd"], single=np.float32([0.1, np.inf]), tiny=[-1e-300, 123456789.0])
    for part in (table, table[["word"]], table.iloc[:0]):
        write_table(part, tmp_path / "ours.tsv")
        assert (tmp_path / "ours.tsv").read_bytes().decode() == part.to_csv(sep="\t", index=False, float_format="%.8g")


def test_a_long_table_is_the_same_from_several_cores(tmp_path, monkeypatch):
    monkeypatch.setattr("clrseq.core.processes._SECONDS_WORTH_FORKING", 0)
    table = pd.DataFrame({"rank": np.arange(45_000), "value": np.random.default_rng(0).normal(size=45_000)})
    with granting_threads(2):
        write_table(table, tmp_path / "ours.tsv")
    assert (tmp_path / "ours.tsv").read_bytes().decode() == table.to_csv(sep="\t", index=False, float_format="%.8g")


def test_a_count_table_becomes_a_gene_list_without_importing_anndata(tmp_path):
    study = bulk_counts()
    study.to_df().T.to_csv(tmp_path / "counts.csv")
    study.obs.to_csv(tmp_path / "sheet.csv")
    script = f"""
import sys
from clrseq.cli import app
app("fit counts.csv --metadata sheet.csv {FLAGS} -o fit.h5ad".split(), standalone_mode=False)
app("rank-genes fit.h5ad -o genes.tsv".split(), standalone_mode=False)
assert "anndata" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert read(tmp_path / "fit.h5ad").shape == study.shape and (tmp_path / "genes.tsv").exists()
