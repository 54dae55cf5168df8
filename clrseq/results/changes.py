"""Noticing that the rows of a fit are no longer what they were."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.arrays import Array, Rows, gaps_as_zeros
from ..core.errors import ClrseqError
from ..core.notices import log
from ..core.options.fitting import FitOptions
from ..io.dataset import Data, Dataset, open_dataset
from ..io.gene_names import GeneNames
from ..io.matrix import Matrix, Wrapper
from ..study.design.reading import design_columns
from ..study.preprocess.signatures import name_hashes, probe_of
from ..study.preprocess.source import Source
from ..study.study import GroupStudy, Study
from .fit_set import FitSet
from .record import Record
from .sections import Witness
from .storage import load_fits

# A command that needs no matrix reads all of one up to this size to check it, and a few chunks of a larger one.
_VALUES_CHECKED_WHOLE = 50_000_000
_CHUNKS_CHECKED = 3


class ChangedError(ClrseqError):
    pass


def changed(dataset: Dataset, what: str) -> ChangedError:
    return ChangedError(f"The {what} in {dataset.name} changed after the fit. Run `clrseq fit` again.")


def _digest(values: Array, rows: Array) -> str:
    """Of which row has which value, whatever their order."""
    if values.dtype.kind == "f":
        values = np.nan_to_num(values.astype(np.float32), nan=-np.inf) + 0.0
    return f"{int((pd.util.hash_array(values) * (rows | np.uint64(1))).sum()):016x}"


def _column_digest(column: pd.Series, places: Array, rows: Array) -> str:
    if pd.api.types.is_numeric_dtype(column):
        return _digest(column.to_numpy(float, na_value=np.nan)[places], rows)
    codes, distinct = pd.factorize(column)
    return _digest(pd.util.hash_array(np.array([*map(str, distinct), ""], dtype=object))[codes[places]], rows)


def _column_digests(
    dataset: Dataset, options: FitOptions, places: Array, rows: Array, is_case: Array
) -> dict[str, str]:
    digests, present = {}, dataset.keys("obs")
    for name in (name for name in (*design_columns(options), options.sample) if name and name in present):
        used = is_case if name in (*options.response, options.event) and not options.control_response else slice(None)
        digests[name] = _column_digest(dataset.obs_column(name), places[used], rows[used])
    return digests


def _table_digest(table: Array, rows: Array) -> str:
    return "".join(_digest(column, rows) for column in table.T)


def _genes_digest(genes: GeneNames) -> str:
    return f"{int(name_hashes(genes.ids).sum()):016x}"


def _sheet_digest(path: str | None) -> str:
    with suppress(OSError):
        if path and Path(path).is_file():
            return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    return ""


def witness_of(study: Study, group: GroupStudy, source_paths: list[str]) -> Witness:
    dataset, options = study.columns.dataset, study.options
    cells, positions = study.cells_of(group)
    rows, is_case = study.row_hashes[cells], group.design.is_case[positions]
    digests = _column_digests(dataset, options, cells, rows, is_case)
    return Witness(
        rows=rows,
        is_case=is_case,
        signatures=study.pooled.bulk.signature[cells] if study.pooled else group.facts.signature,
        genes=_genes_digest(study.genes),
        columns=pd.DataFrame({"column": list(digests), "digest": list(digests.values())}, dtype=object),
        table="" if study.pooled else _table_digest(group.design.packed(), rows),
        sheet=_sheet_digest(options.metadata),
        source_paths=source_paths,
    )


def places_of(dataset: Dataset, witness: Witness) -> Array:
    """Where each fitted row is now, or -1."""
    return pd.Index(name_hashes(dataset.obs_names)).get_indexer(witness.rows)


class _Witnessed(Wrapper):
    """Checks each fitted row as it is read, at no further pass."""

    def __init__(self, dataset: Dataset, source: Source, witness: Witness, places: Array) -> None:
        super().__init__(source.expression.matrix)
        self.dataset, self.probe = dataset, probe_of(source.genes)
        self.expected = np.full(self.shape[0], np.nan)
        self.expected[places[places >= 0]] = witness.signatures[places >= 0]
        # Wide enough for values that were saved again in single precision.
        self.tolerance = 1e-6 * float(np.sqrt(np.mean(np.square(witness.signatures, dtype=float))))

    def read(self, start: int, stop: int) -> Rows:
        rows, expected = self.inner.read(start, stop), self.expected[start:stop]
        with np.errstate(all="ignore"):
            same = np.isclose(gaps_as_zeros(rows) @ self.probe, expected, rtol=1e-6, atol=self.tolerance) | np.isnan(
                expected
            )
        if not same.all():
            raise changed(self.dataset, f"expression of {str(self.dataset.obs_names[start + same.argmin()])!r}")
        return rows


def fitted_source(dataset: Dataset, fit: Record) -> Source:
    expression, symbols = dataset.expression(fit.params.layer, fit.params.use_raw), fit.params.gene_symbols
    return fit.preprocessing.source(expression, symbols if symbols in expression.var else None)


def witnessed(dataset: Dataset, source: Source, fit: Record) -> Matrix:
    """The matrix, which raises an error when a changed row is read. Signatures say nothing once genes are removed."""
    if fit.witness.genes != _genes_digest(source.genes):
        return source.expression.matrix
    return _Witnessed(dataset, source, fit.witness, places_of(dataset, fit.witness))


def _design_changes(dataset: Dataset, fit: Record, witness: Witness) -> Iterator[str]:
    places = places_of(dataset, witness)
    if missing := int((places < 0).sum()):
        yield f"the set of rows ({missing:,} of the fitted ones are gone or renamed)"
        return
    now = _column_digests(dataset, fit.params, places, witness.rows, witness.is_case)
    for name, digest in zip(witness.columns["column"], witness.columns["digest"], strict=True):
        if now.get(name, digest) != digest:
            yield f"the column {name!r}"
    slot = f"{fit.key}_design"
    is_kept = witness.table and slot in dataset.keys("obsm")
    if is_kept and _table_digest(np.asarray(dataset.get("obsm", slot))[places], witness.rows) != witness.table:
        yield f"obsm[{slot!r}]"
    if witness.sheet and _sheet_digest(fit.params.metadata) not in ("", witness.sheet):
        yield f"the sheet {fit.params.metadata}"


def with_all_rows(fits: Sequence[Record]) -> Record:
    """The first of some fits of one input, with a witness of all their rows."""
    rows = np.concatenate([fit.witness.rows for fit in fits])
    signatures = np.concatenate([fit.witness.signatures for fit in fits])
    return replace(fits[0], witness=replace(fits[0].witness, rows=rows, signatures=signatures))


def _has_other_expression(dataset: Dataset, fit: Record) -> bool:
    if not dataset.has_matrix(fit.params.layer, fit.params.use_raw):
        return False
    source = fitted_source(dataset, fit)
    matrix = witnessed(dataset, source, fit)
    is_small = matrix.size <= _VALUES_CHECKED_WHOLE
    if matrix is source.expression.matrix or not (is_small or matrix.is_ready):
        return False
    ranges = matrix.ranges()
    try:
        for bounds in ranges if is_small else ranges[:: -(-len(ranges) // _CHUNKS_CHECKED)]:
            matrix.read(*bounds)
    except ChangedError:
        return True
    return False


def notice_changes(dataset: Dataset, fits: Sequence[Record], expression: bool = True) -> None:
    """Warn once about the fits under one key. What is stored stays true of the data as it was, so a command goes on."""
    if any(fit.is_outdated for fit in fits) and not dataset.noticed:
        log.warning(
            "This fit is from clrseq %s, and keeps its numbers. Its p-values can be far too small, and its origins are "
            "unstable. A refit with `clrseq fit` corrects both.",
            fits[0].clrseq_version,
        )
    found: dict[str, None] = {}
    unnoticed = [fit for fit in fits if fit.key not in dataset.noticed]
    for fit in unnoticed:
        dataset.noticed.add(fit.key)
        found |= dict.fromkeys(_design_changes(dataset, fit, fit.witness))
    if expression and unnoticed and _has_other_expression(dataset, with_all_rows(unnoticed)):
        found["the expression"] = None
    if found:
        log.warning(
            "In %s, %s changed after the fit. These results are for the data as it was; run `clrseq fit` again.",
            dataset.name,
            " and ".join(found),
        )


def open_fits(data: Data | Dataset, key: str, group: str | None = None, allow_skipped: bool = False) -> FitSet:
    """The records, for a command that shows what is stored."""
    dataset = open_dataset(data)
    fits = load_fits(dataset, key, group, allow_skipped)
    notice_changes(dataset, fits)
    return fits
