"""Features that are not genes."""

import re
from collections.abc import Iterable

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
# The search engines' prefixes. A group is a contaminant if any of its proteins is, as MaxQuant has it.
_DECOY = re.compile(r"(REV__|rev_|DECOY_).+")
_CONTAMINANT = re.compile(r"(.*[;|])?(CON__|contam_|Cont_|cRAP-).+")
# MaxQuant's columns, under each version's name, in which a plus marks such a group.
PROTEIN_FLAGS = {
    "decoy": ("Reverse", "Decoy"),
    "contaminant": ("Potential contaminant", "Contaminant"),
    "site-only identification": ("Only identified by site",),
}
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


def is_marked_protein(name: str) -> bool:
    return bool(_DECOY.fullmatch(name) or _CONTAMINANT.fullmatch(name))


def unwanted_proteins(var: pd.DataFrame, *names: Iterable[str]) -> dict[str, Array]:
    """A mask for each kind of protein group that is not the sample's own, or not surely there."""
    kinds = {kind: np.zeros(len(var), bool) for kind in PROTEIN_FLAGS}
    kind_of = {heading_key(heading): kind for kind, headings in PROTEIN_FLAGS.items() for heading in headings}
    for place, heading in enumerate(var.columns):
        kind = kind_of.get(heading_key(str(heading)))
        if kind:
            kinds[kind] |= Labels.of(var.iloc[:, place]).texts() == "+"
    for texts in names:
        kinds["decoy"] |= _fit(_DECOY, texts)
        kinds["contaminant"] |= _fit(_CONTAMINANT, texts)
    return kinds


def _fit(pattern: re.Pattern[str], names: Iterable[str]) -> Array:
    return np.fromiter(map(bool, map(pattern.fullmatch, names)), bool)


def _named_like(pattern: re.Pattern[str], spellings: list[Array]) -> Array:
    return np.logical_or.reduce([_fit(pattern, names) for names in spellings])


def other_features(var: pd.DataFrame, genes: GeneNames, kept: Array | None = None) -> tuple[Array, list[str]]:
    """A mask of the columns that are not genes, and notices that name them."""
    spellings = [genes.ids] if np.array_equal(genes.ids, genes.given) else [genes.ids, genes.given]
    kinds = {"summary row": _named_like(_SUMMARY, spellings), "spike-in": _named_like(_SPIKE_IN, spellings)}
    mask, notices = np.zeros(len(var), bool), []
    for kind, members in (kinds | unwanted_proteins(var, *spellings) | _other_types(var)).items():
        members = members & ~mask if kept is None else members & ~mask & ~kept
        # A file of nothing else was made to study them.
        if members.any() and not (mask | members).all():
            mask |= members
            notices.append(
                f"Not genes, so left out of the depth and the fit: {counted(members.sum(), kind)} "
                f"({listing(genes.names[members], 5)})."
            )
    return mask, notices
