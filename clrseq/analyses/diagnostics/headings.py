"""What a column's heading says of its kind.

The data alone cannot tell a batch from another measure of the disease, or from a patient with many visits. A heading
therefore sets how much evidence the checks ask of the data. It is never enough by itself.
"""

from __future__ import annotations

import re
from functools import cache
from typing import Literal

Kind = Literal["person", "specimen", "nuisance", "biology", "unknown"]

_ID = r"( ?(id|ids|no|nr|num|number|name|code|barcode|label|ident|identifier))?"
_PERSON = r"patient|donor|subject|subj|participant|individual|person|volunteer|animal|mouse|rat|pt|pid|usubjid"
_BATCH = (
    r"\w*batch\w*|plate|run|lane|flow ?cell|chip|slide|kit|lot|plex|pool|operator|technician|site|cent(er|re)|"
    r"hospital|platform|instrument|sequencer|scanner|protocol|chemistry|cohort|cage|litter"
)
_OTHER_NUISANCE = r"well|date|sequencing|seq|prep|extraction|process(ed|ing)|storage|preservative|rin|pmi|sex|gender"
_BIOLOGY = (
    r"\w*(grade|stage|score|type|class|status|cluster)s?|severity|histolog\w*|patholog\w*|diagnos\w*|dx|disease|"
    r"condition|group|state|outcome|respon\w*|relapse|recurrence|event|dead|death|survival|\w*time(point)?|hours?|"
    r"days?|weeks?|months?|visit|dose|treatment|tissue|leiden|louvain|annotation"
)
# In order of precedence.
_PATTERNS: dict[Kind, str] = {
    "person": rf"(^| )({_PERSON}){_ID}$|^case {_ID}$",
    "specimen": rf"^(sample|specimen|library|orig){_ID}$",
    "nuisance": rf"\b({_BATCH}|{_OTHER_NUISANCE})\b|^(lab|laboratory|study|age|age years)$",
    "biology": rf"\b({_BIOLOGY})\b",
}


@cache
def _words(heading: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    return " ".join(re.findall("[a-z]+|[0-9]+", spaced.casefold()))


@cache
def kind_of(heading: str) -> Kind:
    return next((kind for kind, pattern in _PATTERNS.items() if re.search(pattern, _words(heading))), "unknown")


def names_labels(heading: str) -> bool:
    """Whether numbers under this heading are labels, as those of `batch` are and those of `run_order` are not."""
    return bool(re.search(rf"\b({_BATCH}){_ID}$", _words(heading)))
