"""From the table of a whole file to the design of one --split-by group."""

import numpy as np

from ...core.arrays import Array
from ...core.errors import UnfittableError
from ...core.notices import counted
from ...core.options.fitting import FitOptions
from .confounding import confounding
from .design import Design
from .encoding import Encoding, encode
from .replication import decide_unit
from .row_table import RowTable
from .survival import with_survival

FEWEST_CASES = 4
FEWEST_CONTROLS = 3
# Hundreds of cells to a response value suggest scores that were given to donors.
_CELLS_PER_VALUE_TO_WARN = 50
_CELLS_TO_WARN = 1000
# Cells that were scaled have no zeros left, and so can pass for samples.
_SAMPLES_TO_WARN = 400
# A dose series: the top dose is this many times the lowest, and the high ones this many times the middle one.
_WIDE_RANGE = 100
_LOPSIDED = 5


def _require_enough(is_case: Array, responses: Array, left_out: dict[str, int], options: FitOptions) -> None:
    cases, controls = int(is_case.sum()), int((~is_case).sum())
    if not len(is_case) and not left_out:
        raise UnfittableError("No row has this label. An earlier step, such as pseudobulk's --min-cells, removed them.")
    if cases < FEWEST_CASES or (options.alpha > 0 and controls < FEWEST_CONTROLS):
        noun, rows = (" sample", "cell") if options.pseudobulk else ("", "row")
        raise UnfittableError(
            f"Too few to fit: {counted(cases, 'case' + noun)} and {counted(controls, 'control' + noun)}, "
            f"where at least {FEWEST_CASES} and {FEWEST_CONTROLS} are needed."
            + "".join(f" Left out: {counted(count, rows)} {reason}." for reason, count in left_out.items())
        )
    for name, values in zip(options.response, responses.T, strict=True):
        known = values[~np.isnan(values)]
        if len(known) < FEWEST_CASES:
            raise UnfittableError(f"Only {len(known)} of the cases have {name!r}; at least {FEWEST_CASES} must.")
        if known.min() == known.max():
            raise UnfittableError(f"The response {name!r} is {known[0]:g} in every case. Give one that varies.")


def _independence_warning(design: Design, responses: dict[str, Array], rows_are_samples: bool) -> list[str]:
    """For a design in which the rows themselves are the units."""
    count = int(design.is_case.sum())
    if design.unit == "within_samples" and design.n_units(cases=True) == 1:
        return [
            f"All {count:,} cases come from one sample, so the gene tests count each as an independent observation. "
            "They say nothing of whether another sample would agree."
        ]
    if design.unit != "rows":
        return []
    advice = "give --sample: without it, p-values and R² are far too optimistic."
    if count >= _CELLS_TO_WARN and not rows_are_samples:
        return [
            f"{count:,} cells count as independent observations. If they come from several donors or wells, {advice}"
        ]
    for name, values in responses.items() if not rows_are_samples or count >= _SAMPLES_TO_WARN else ():
        known = values[~np.isnan(values)]
        if len(known) >= _CELLS_PER_VALUE_TO_WARN * (distinct := len(np.unique(known))):
            return [
                f"{len(known):,} cases share only {distinct} values of {name!r}, yet count as independent. If these "
                f"are cells and the response belongs to donors or wells, {advice}"
            ]
    return []


def _scale_warnings(responses: dict[str, Array]) -> list[str]:
    warnings = []
    for name, values in responses.items():
        doses = np.unique(values[values > 0])
        if len(doses) < 4 or (values < 0).any():
            continue
        if doses[-1] >= _WIDE_RANGE * doses[0] and np.quantile(doses, 0.9) >= _LOPSIDED * np.median(doses):
            warnings.append(
                f"{name!r} runs from {doses[0]:g} to {doses[-1]:g}, so its few highest values decide every slope. "
                f"For doses, fit a column of their logs instead, such as log10({name} + {doses[0]:g})."
            )
    return warnings


def design_of(
    table: RowTable, group: int, options: FitOptions, rows_are_samples: bool
) -> tuple[Design, list[Encoding], list[str]]:
    """One group's design, its covariates' encodings, and warnings about it."""
    rows = table.members(group)
    is_case, responses = table.is_case[rows], table.responses[rows]
    _require_enough(is_case, responses, table.left_out_of(group), options)
    columns = table.covariates.iloc[rows]
    encodings = [Encoding.learn(columns[name], is_case) for name in columns]
    samples = table.samples.take(rows).compact() if table.samples else None
    covariates, codes = encode(encodings, columns), samples.codes[is_case] if samples else None
    replication, warnings = decide_unit(codes, responses[is_case], covariates[is_case], options.response)
    design = Design(
        rows=rows,
        names=table.names[rows],
        is_case=is_case,
        responses=responses,
        covariates=covariates,
        samples=samples,
        unit=replication,
        control_responses=None if table.control_responses is None else table.control_responses[rows],
    )
    if table.events is not None:
        design = with_survival(design, table.events[rows])
    named = dict(zip(options.response, responses[is_case].T, strict=True))
    unit = design.pool[is_case] if design.unit == "samples" else None
    warnings += [] if options.event or options.family == "poisson" else _scale_warnings(named)
    warnings += [text for each in encodings for text in confounding(each, columns[each.name], is_case, named, unit)]
    return design, encodings, warnings + _independence_warning(design, named, rows_are_samples)
