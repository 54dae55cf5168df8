from __future__ import annotations

from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from ..errors import ClrseqError
from ..feedback import track
from ..io.atomic import check_writable, replacing
from ..io.dataset import Data, PathLike, open_dataset
from ..options.checks import require_choice
from ..options.choices import Score
from ..pipeline.changes import open_fits
from ..record.storage import skipped_groups
from ..reporting import methods
from ..reporting.sections import figure, section


def report(
    data: Data,
    output: PathLike,
    *,
    by: Score = "loading",
    group: str | None = None,
    key: str = "clr",
    threads: int | None = None,
) -> None:
    """Write one self-contained HTML page about a fit, with whatever later commands stored in it.

    Parameters
    ----------
    by
        The score that orders the gene table and picks the plotted genes.
    group
        Report on one `split_by` group. By default, all of them, with a comparison.
    """
    require_choice("score", by, Score)
    if (path := Path(output)).suffix.lower() not in (".html", ".htm"):
        raise ClrseqError(f"The report is a web page, so its name must end in .html, not {path.name!r}.")
    check_writable(path)
    dataset = open_dataset(data)
    fits = open_fits(dataset, key, group)
    first = fits[0]
    templates = Environment(
        loader=PackageLoader("clrseq.reporting", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("report.html").render(
        responses=" and ".join(first.responses),
        source=first.source,
        sections=[section(dataset, fit, by, threads) for fit in track(fits, "Drawing")],
        skipped=skipped_groups(dataset, key) if group is None else {},
        comparison=[figure("groups", dataset, key=key, response=name) for name in first.responses if len(fits) > 1],
        command=methods.command(first),
        versions={"clrseq": first.clrseq_version, **first.versions},
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
