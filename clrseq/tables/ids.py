"""Matching a sheet's ids to the data's, which other programs may have respelled."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from decimal import Decimal

import numpy as np

from ..core.arrays import Array
from .sheets import folded, tidy

# pandas writes 101.0 once a column has had a gap, and R writes 100000 as 1e+05.
_AS_FLOAT = re.compile(r"(0|[1-9]\d{0,17})\.0+|[1-9](\.\d{1,14})?e\+\d\d")
_RUN_TYPE = r"raw|mzml|mzxml|wiff2?|dia|(?-i:d)"
_FILE_TYPE = re.compile(
    rf"(\.(bam|sam|cram|txt|tsv|csv|tab|sf|h5|results|counts?|htseq|f(ast)?q|cel)|(\.({_RUN_TYPE}))+)(\.gz)?$", re.I
)
_STEP = re.compile(
    r"([._-]?(Aligned|ReadsPerGene)|[._-](out|sorted(ByCoord)?|sort|toTranscriptome|markdup|dedup|rmdup|genes|"
    r"isoforms|htseq|counts?|featureCounts|quant|trimmed|star|hisat2?))$",
    re.IGNORECASE,
)
# Illumina's software adds each library's place in the run, which looks like an id and is none.
_PLACE_IN_RUN = re.compile(r"(?<=[^\W_])_S\d+(?=_L\d{3}|_R[12]_001)")
_SAME_FOR_EVERY_SAMPLE = frozenset({"", "quant", "abundance", "accepted_hits", "counts", "possorted_genome_bam"})


def id_key(text: str) -> str:
    """Equal for ids that differ in letter case, in spaces or in being written as a float. 007 is not 7."""
    key = folded(text)
    if _AS_FLOAT.fullmatch(key) and Decimal(key) == int(Decimal(key)):
        return str(int(Decimal(key)))
    return key


def is_run_file(name: str) -> bool:
    """Whether it names a mass spectrometer's run."""
    return bool(re.search(rf"\.({_RUN_TYPE})$", name, re.IGNORECASE))


def file_stem(name: str) -> str:
    """The sample in a file's path: `D01` from `bam/D01_Aligned.out.bam`, or from `D01/quant.sf`."""
    if not _FILE_TYPE.search(name):
        return name
    *folders, stem = re.split(r"[/\\]", _FILE_TYPE.sub("", name))
    while _STEP.search(stem):
        stem = _STEP.sub("", stem)
    return (folders[-1] if folders and stem in _SAME_FOR_EVERY_SAMPLE else stem) or name


def _as_r_name(text: str) -> str:
    """R makes `1-A` into `X1.A` when it reads a header."""
    return re.sub(r"^x(?=\d)", "", re.sub(r"[\W_]", ".", id_key(text.replace(" ", "."))))


def _stem_key(text: str) -> str:
    return _as_r_name(file_stem(text))


def _sole_owners(names: Sequence[str], key: Callable[[str], str]) -> dict[str, int]:
    keys = [key(name) for name in names]
    uses = Counter(keys)
    return {each: index for index, each in enumerate(keys) if uses[each] == 1}


class Ids:
    """The data's distinct ids, ready to be looked for in any number of a sheet's columns."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._owners: dict[Callable[[str], str], dict[str, int]] = {}
        self._spellings: dict[str, list[int]] = defaultdict(list)
        for index, name in enumerate(names):
            self._spellings[id_key(name)].append(index)

    def pair(self, cells: Sequence[str]) -> tuple[Array, Array]:
        """Codes for our ids and for the cells, equal where they name the same thing, and -1 with no partner."""
        texts = list(dict.fromkeys(filter(None, cells)))
        ours = np.full(len(self.names), -1)
        theirs: dict[str, int] = {}
        written = defaultdict(list)
        for text in texts:
            written[id_key(text)].append(text)
        for key, spellings in written.items():
            mine = self._spellings.get(key, [])
            # Ids that both sides tell apart by letter case alone stay apart.
            apart = len(mine) > 1 and len(set(spellings) & {tidy(self.names[index]) for index in mine}) > 1
            for index in mine:
                for text in {tidy(self.names[index])} & set(spellings) if apart else spellings:
                    ours[index] = theirs.setdefault(text, index)
        for respelled in (_as_r_name, _stem_key):
            if len(theirs) == len(texts) or (ours >= 0).all():
                break
            if respelled not in self._owners:
                self._owners[respelled] = _sole_owners(self.names, respelled)
            for key, place in _sole_owners(texts, respelled).items():
                index = self._owners[respelled].get(key, -1)
                if index >= 0 and ours[index] < 0 and texts[place] not in theirs:
                    ours[index] = theirs[texts[place]] = index
        return ours, np.array([theirs.get(cell, -1) for cell in cells], int)


def _parts(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W_]+", folded(file_stem(text).replace(" ", "_"))))


def _runs(name: str) -> set[tuple[str, ...]]:
    parts = [*re.findall(r"[^\W_]+", name.casefold())[-30:], "", *_parts(name)[-30:]]
    return {tuple(parts[start:stop]) for start in range(len(parts)) for stop in range(start + 1, len(parts) + 1)}


def ids_within(names: Sequence[str], cells: Sequence[str]) -> dict[int, str]:
    """The sheet's id inside each name, as `D01` is in `GSM12_D01_S7`, where just one is."""
    texts = list(dict.fromkeys(cells))
    owners = {
        _parts(texts[place]): texts[place] for place in _sole_owners(texts, lambda t: ".".join(_parts(t))).values()
    }
    have_own_names = len({_PLACE_IN_RUN.split(name)[0] for name in names}) > len(names) / 10 + 1
    found = {}
    for index, name in enumerate(names):
        runs = _runs(name)
        if have_own_names and _PLACE_IN_RUN.search(name):
            runs = _runs(_PLACE_IN_RUN.sub("", name)) | {run for run in runs if len(run) > 1}
        # A bare number could as well be a lane or a replicate.
        inside = [run for run in runs & owners.keys() if not (len(run) == 1 and run[0].isdigit() and len(run[0]) < 3)]
        longest = max(inside, key=len, default=None)
        if longest and all(set(run) <= set(longest) for run in inside):
            found[index] = owners[longest]
    return found
