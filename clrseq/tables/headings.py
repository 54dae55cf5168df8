"""What a column's heading says that it holds."""

import re

from .sheets import heading_key, plain

_GENE_HEADING = re.compile(
    r"(ensembl|entrez|hgnc|mgi|hugo|ncbi|external)?(gene|feature|transcript|tx|probe(set)?|protein|mirna|tracking|target)"
    r"s?(ids?|names?|symbols?|stableid)?|(ensembl|entrez|hgnc|mgi|hugo)(id|symbol)?|symbols?|idref"
)
_LABEL_HEADING = re.compile(r"x?|unnamed0|index|rows?(names?)?|n[or]?|\w*id|name|sample|donor|patient|subject")
_POSITION = r"chr|chrom|chromosome(name)?|seqnames?|(gene|tx)?(start|end|stop)(position)?|strand"
# Numbers that counting and testing tools write beside the samples.
_ABOUT_A_GENE = re.compile(
    rf"{_POSITION}|\w*length\w*|(gene|exonic)?(len|width|size)|gc(content)?|entrez\w*|tax(on)?id|"
    r"basemean|log2?f(old)?c(hange)?|lfcse|logcpm|aveexpr|stat|p(val(ue)?|adj)|adjpval|fdr|qvalue|total|sum|mean|average"
)
_ID_HEADING = re.compile(
    r"(^|[^a-z])(id|ids|run|lib)($|[^a-z])|(case|pat|subj|study|individual)id|^case$|patient|donor|subject|participant|"
    r"individual|sample|librar|specimen|barcode|accession|aliquot|biopsy|animal|mouse|ident"
)
_ABOUT_AN_ID = re.compile(r"type|group|status|source|size|sex|gender|weight|(^|[^a-z])age|layout|strategy|date")


def is_position(heading: str) -> bool:
    return bool(re.fullmatch(_POSITION, heading_key(heading)))


def is_gene_heading(heading: str) -> bool:
    return bool(_GENE_HEADING.fullmatch(heading_key(heading)))


def describes_genes(heading: str) -> bool:
    return is_gene_heading(heading) or bool(_ABOUT_A_GENE.fullmatch(heading_key(heading)))


def heads_labels(heading: str) -> bool:
    """Whether a column of numbers under this heading names or counts the rows."""
    return is_gene_heading(heading) or bool(_LABEL_HEADING.fullmatch(heading_key(heading)))


def names_ids(heading: str) -> bool:
    words = plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))
    return bool(_ID_HEADING.search(words)) and not _ABOUT_AN_ID.search(words)
