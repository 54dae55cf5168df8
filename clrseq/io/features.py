"""Features that are not genes."""

import re

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.errors import listing
from ..core.notices import counted
from ..tables.labels import Labels
from ..tables.sheets import heading_key
from .gene_names import GeneNames

# HTSeq, STAR and featureCounts. R puts an X before `__no_feature`, and Seurat turns underscores into hyphens.
_SUMMARY = re.compile(
    r"(X?[_.-]{2})?(no[_.-]feature|ambiguous|too[_.-]low[_.-]aQual|not[_.-]aligned|alignment[_.-]not[_.-]unique)|"
    r"N[_.-](unmapped|multimapping|noFeature|ambiguous)|Unassigned[_.-]\w+|(grand )?totals?([ _.](counts|reads))?|"
    r"sum|lib(rary)?[ _.]?size|(norm|size)[ _.]?factors?|n(Count|Feature)[_.-]RNA",
    re.IGNORECASE,
)
_SPIKE_IN = re.compile(r"ERCC[_.-]\d{5}", re.IGNORECASE)
_TYPE_COLUMNS = ("featuretypes", "featuretype", "modality")
# CELLxGENE's feature_type holds biotypes, so a column counts only if it calls some features one of these.
_GENE_TYPES = ("geneexpression", "gex", "rna")


def _other_types(var: pd.DataFrame) -> dict[str, Array]:
    for column in var.columns:
        # Concatenation numbers each file's copy of a column.
        if heading_key(str(column)).rstrip("0123456789") in _TYPE_COLUMNS:
            types = Labels.of(var[column])
            is_gene = [heading_key(name) in _GENE_TYPES for name in types.names]
            if any(is_gene) and "proteincoding" not in map(heading_key, types.names):
                return {
                    f"{name!r} feature": types.codes == code
                    for code, name in enumerate(types.names)
                    if not is_gene[code]
                }
    return {}


def _named_like(pattern: re.Pattern[str], genes: GeneNames) -> Array:
    pairs = zip(genes.ids, genes.given, strict=True)
    return np.array([bool(pattern.fullmatch(name) or pattern.fullmatch(symbol)) for name, symbol in pairs], bool)


def other_features(var: pd.DataFrame, genes: GeneNames, kept: Array | None = None) -> tuple[Array, list[str]]:
    """A mask of the columns that are not genes, and notices that name them."""
    kinds = {"summary row": _named_like(_SUMMARY, genes), "spike-in": _named_like(_SPIKE_IN, genes)}
    mask, notices = np.zeros(len(var), bool), []
    for kind, members in (kinds | _other_types(var)).items():
        members = members & ~mask if kept is None else members & ~mask & ~kept
        # A file of nothing else was made to study them.
        if members.any() and not (mask | members).all():
            mask |= members
            notices.append(
                f"Not genes, so left out of the depth and the fit: {counted(members.sum(), kind)} "
                f"({listing(genes.names[members], 5)})."
            )
    return mask, notices
