"""The second pass: the fitted genes' moments, as Gram matrices or as the rows themselves."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np
from scipy import sparse

from ..contrastive.blocks import Blocks, GramBlocks, RowBlocks, response_patterns, side_columns
from ..contrastive.moments import Moments, Pattern
from ..contrastive.scatter import Scatter
from ..core.arrays import Array, Rows, dense, detections, indicator, stack, with_values
from ..core.resources import available_memory, require_memory
from ..io.matrix import Matrix
from ..io.passes.runner import Runner
from ..io.passes.stream import Piece, Stream, Subset
from .design.design import Design
from .preprocess.normalise import Normaliser

# Gram matrices take single-precision products, summed in double, once rows × genes² passes this.
SINGLE_PRECISION_WORK = 1e11
# In such large work, sparse products are the faster below this density.
_SPARSE_DENSITY = 0.15
_BATCH_BYTES = 32_000_000
_GRAM_BUDGET = 1.5e9
_DENSE_ROWS_BELOW = 4_000_000

Form = Literal["either", "rows", "grams"]


def is_large_work(n_rows: int, n_genes: int) -> bool:
    return n_rows * n_genes**2 > SINGLE_PRECISION_WORK


@dataclass(frozen=True)
class Request:
    """One study to gather. The arrays hold an entry for each of `rows`."""

    rows: Array
    normaliser: Normaliser
    n_genes: int
    density: float
    responses: Array
    covariates: Array
    block: Array
    # Codes by which to average the rows, -1 for rows to leave out.
    unit: Array | None = None
    form: Form = "either"

    @cached_property
    def parts(self) -> tuple[list[tuple[int, Pattern]], Array]:
        """Each block and pattern that occurs, and each row's."""
        patterns, codes = response_patterns(self.responses)
        keys, part = np.unique(self.block.astype(np.int64) * len(patterns) + codes, return_inverse=True)
        return [(int(key) // len(patterns), patterns[key % len(patterns)]) for key in keys], part

    @property
    def dense_rows(self) -> bool:
        return self.density > 0.25 or len(self.rows) * self.n_genes < _DENSE_ROWS_BELOW

    @property
    def row_bytes(self) -> float:
        # The rows, and the two working copies that a fold makes.
        return 3 * len(self.rows) * self.n_genes * (8 if self.dense_rows else 12 * self.density)

    @property
    def gram_bytes(self) -> float:
        return 8 * self.n_genes**2 * (len(self.parts[0]) + 6)

    @cached_property
    def as_gram(self) -> bool:
        if self.form != "either" or len(self.rows) <= 2 * self.n_genes:
            return self.form == "grams"
        return self.gram_bytes <= max(self.row_bytes, min(_GRAM_BUDGET, available_memory() / 2))

    @property
    def bytes(self) -> float:
        return self.gram_bytes if self.as_gram else self.row_bytes


@dataclass(frozen=True)
class Gathered:
    blocks: Blocks
    unit_means: Array | None


@dataclass(frozen=True)
class _Recipe:
    """What a worker needs of a request, without its long arrays."""

    normaliser: Normaliser
    keys: list[tuple[int, Pattern]] | None  # None to keep the rows
    precision: type
    n_units: int


@dataclass
class _Partial:
    rows: list[Rows] = field(default_factory=list)
    grams: GramBlocks = field(default_factory=lambda: GramBlocks({}))
    unit_sums: Array | float = 0.0

    def __add__(self, other: _Partial) -> _Partial:
        return _Partial(self.rows + other.rows, self.grams + other.grams, self.unit_sums + other.unit_sums)


def _gram_of(rows: Rows, side: Array, precision: type) -> tuple[Moments, Array]:
    """A batch's Gram matrix about its own mean, and its other moments."""
    moments = Moments.of(rows, side)
    if sparse.issparse(rows) and precision is np.float32 and rows.nnz < _SPARSE_DENSITY * np.prod(rows.shape):
        from ..contrastive.sparse_gram import centred_gram

        return moments.without_scatter(), centred_gram(rows, moments.mean)
    if sparse.issparse(rows):
        centred = with_values(rows, rows.data.astype(precision)).toarray()
        centred -= moments.mean.astype(precision)
        # Only a gene with no zeros can have a mean that dwarfs its spread. Those are centred before rounding.
        full = np.flatnonzero(detections(rows) == rows.shape[0])
        centred[:, full] = rows[:, full].toarray() - moments.mean[full]
    else:
        centred = moments.scatter.terms[0][0].astype(precision, copy=False)
    return moments.without_scatter(), centred.T @ centred


class _GramSum:
    def __init__(self, moments: Moments, gram: Array) -> None:
        self.gram, self.batches = gram.astype(float, copy=False), [moments]

    def add(self, moments: Moments, gram: Array) -> None:
        self.gram += gram
        self.batches.append(moments)
        if len(self.batches) >= 256:
            self.total()

    def total(self) -> Moments:
        pooled = Moments.pool(self.batches)
        if len(self.batches) > 1:
            self.gram += pooled.scatter.matrix()  # the spread between the batches' means
        self.batches = [replace(pooled, scatter=Scatter(len(self.gram)))]
        return replace(pooled, scatter=Scatter(len(self.gram), self.gram))


def _gather(recipes: Sequence[_Recipe], stream: Stream) -> list[_Partial]:
    found = [_Partial() for _ in recipes]

    def prepare(piece: Piece) -> tuple:
        recipe, (part, side, unit) = recipes[piece.group], piece.columns
        rows = recipe.normaliser(piece)
        sums = indicator(unit, recipe.n_units) @ rows if recipe.n_units else None
        if recipe.keys is None:
            return piece.group, sums, [(None, rows, side)]
        return piece.group, sums, [(code, rows[part == code], side[part == code]) for code in np.unique(part)]

    def batches() -> Iterator[tuple]:
        """Rows of one part, enough at a time for the matrix product to run at full speed."""
        waiting: dict[tuple, list] = defaultdict(list)
        for group, sums, parts in stream.map(prepare):
            if sums is not None:
                found[group].unit_sums += dense(sums)
            for code, rows, side in parts:
                if code is None:
                    found[group].rows.append(rows)
                    continue
                waiting[group, code].append((rows, side))
                row_bytes = rows.shape[1] * (4 if sparse.issparse(rows) else 16)
                if sum(len(side) for _, side in waiting[group, code]) >= max(_BATCH_BYTES // row_bytes, 512):
                    yield (group, code), waiting.pop((group, code))
        yield from waiting.items()

    def multiply(batch: tuple) -> tuple:
        (group, code), (rows, sides) = batch[0], zip(*batch[1], strict=True)
        return group, code, *_gram_of(stack(rows), np.concatenate(sides), recipes[group].precision)

    totals: dict[tuple, _GramSum] = {}
    for group, code, moments, gram in stream.parallel(multiply, batches()):
        if (group, code) in totals:
            totals[group, code].add(moments, gram)
        else:
            totals[group, code] = _GramSum(moments, gram)
    for (group, code), total in totals.items():
        found[group].grams.parts[(recipes[group].keys or [])[code]] = total.total()
    return found


def _gather_batch(runner: Runner, matrix: Matrix, requests: Sequence[Request]) -> Iterator[Gathered]:
    recipes, subsets = [], []
    for request in requests:
        unit = np.full(len(request.rows), -1, np.int8) if request.unit is None else request.unit
        keys, part = request.parts if request.as_gram else (None, unit)
        precision = np.float32 if is_large_work(len(request.rows), request.n_genes) else np.float64
        recipes.append(_Recipe(request.normaliser, keys, precision, int(unit.max()) + 1))
        subsets.append(Subset(request.rows, (part, side_columns(request.responses, request.covariates), unit)))
    spans = runner.reduce(matrix, subsets, partial(_gather, recipes), "Gathering moments")
    totals = next(spans)
    for span in spans:
        totals = [total + more for total, more in zip(totals, span, strict=True)]

    for request in requests:
        total = totals.pop(0)
        blocks: Blocks = total.grams
        if not request.as_gram:
            rows = stack([dense(part) if request.dense_rows else sparse.csr_matrix(part) for part in total.rows])
            blocks = RowBlocks(rows, request.responses, request.covariates, request.block)
        means = None
        if request.unit is not None:
            means = total.unit_sums / np.bincount(request.unit[request.unit >= 0])[:, None]
        del total
        yield Gathered(blocks, means)


def gather(runner: Runner, matrix: Matrix, requests: Sequence[Request]) -> Iterator[Gathered]:
    """Each request's study, in order. As many share a pass as fit in memory together."""
    for request in requests:
        require_memory(
            request.bytes,
            f"Fitting {request.n_genes:,} genes in {len(request.rows):,} cells",
            "Lower --n-top-genes, or use --pseudobulk.",
        )
    budget = min(_GRAM_BUDGET, available_memory() / 2)
    batch: list[Request] = []
    for request in requests:
        if batch and sum(member.bytes for member in [*batch, request]) > budget:
            yield from _gather_batch(runner, matrix, batch)
            batch = []
        batch.append(request)
    if batch:
        yield from _gather_batch(runner, matrix, batch)


def request_for(design: Design, normaliser: Normaliser, n_genes: int, density: float, block: Array) -> Request:
    pool = design.pool if design.has_replicates else None
    return Request(design.rows, normaliser, n_genes, density, design.responses, design.covariates, block, pool)


def study_of_means(design: Design, gathered: Gathered, block: Array) -> RowBlocks:
    """A row for each sample's cases, and for its controls."""
    pooled = design.pooled
    return RowBlocks(gathered.unit_means, pooled.responses, pooled.covariates, block[pooled.rows])
