"""The columns of the gene table. The table, `var`, the manual and the report all follow from this list.

Each keeps the place in which it was released, so a new one goes at the end.
"""

from typing import NamedTuple, get_args

from ..core.options.choices import Origin, Shape
from ..core.options.fitting import FitOptions


class Column(NamedTuple):
    name: str
    meaning: str
    of_model: bool = False  # only the model's genes have it
    words: tuple[str, ...] | None = None  # for a column of text: its values, or none if it may hold any
    in_var: bool = True
    option: str | None = None  # of `fit`, without which there is no such column

    def applies(self, options: FitOptions) -> bool:
        return self.option is None or bool(getattr(options, self.option))


# These come before `response` and `group`.
FIRST_COLUMNS = (
    Column(
        "loading",
        "The gene's weight on the response's axis in the paper's model. It favours variable genes.",
        of_model=True,
    ),
    Column(
        "association", "Its correlation with the response, once the model's shared variation is removed.", of_model=True
    ),
    Column("weight", "Its coefficient in the model's prediction.", of_model=True),
    Column("marginal", "Its plain correlation with the response.", of_model=True),
    Column("pval", "The p-value of the adjusted test, which allows for the variation that controls have too."),
    Column("padj", "That p-value as a false discovery rate."),
)
LATER_COLUMNS = (
    Column("effect", "The change in the gene for each unit of the response, among cases."),
    Column("effect_se", "The standard error of the effect."),
    Column("effect_pval", "The p-value of the total test, which asks whether the effect is zero."),
    Column("effect_padj", "That p-value as a false discovery rate. A gene under 0.05 is a finding."),
    Column("specific_effect", "The effect in the adjusted test."),
    Column("specific_se", "The standard error of that effect."),
    Column("case_control", "The cases' mean less the controls'."),
    Column("score", "The order that is likeliest to hold in another cohort. It is not a test."),
    Column(
        "origin", "Whether a finding is specific to cases, shared with controls, or unclear.", words=get_args(Origin)
    ),
    Column("gene_id", "The gene's name in the input's index.", words=(), in_var=False),
    Column("control_effect", "With --control-response, the effect among controls.", option="control_response"),
    Column(
        "interaction_pval",
        "The p-value of the difference between the cases' and the controls' effects.",
        option="control_response",
    ),
    Column("interaction_padj", "That p-value as a false discovery rate.", option="control_response"),
    Column("shared_fraction", "How much of the gene's link to the response's signature the controls have too."),
    Column("shared_lower", "With 90% confidence, the shared fraction is at least this."),
    Column("shared_upper", "With 90% confidence, it is at most this."),
    Column("case_control_se", "The standard error of the difference between cases and controls."),
    Column("case_control_pval", "The p-value of that difference."),
    Column("case_control_padj", "That p-value as a false discovery rate."),
    Column("observed", "In how many of the cases the gene was measured."),
    Column("driven_by", "The one sample without which the gene would not look like a finding.", words=()),
    Column("global_padj", "With --split-by, the total test's false discovery rate over all groups.", option="split_by"),
    Column("curve_pval", "With --curve, the p-value for any dependence on the response.", option="curve"),
    Column("curve_padj", "That p-value as a false discovery rate.", option="curve"),
    Column("bend_pval", "The p-value for a departure from a straight line.", option="curve"),
    Column("bend_padj", "That p-value as a false discovery rate.", option="curve"),
    Column("shape", "Whether the curve is rising, falling, a peak or a dip.", words=get_args(Shape), option="curve"),
    Column("half_response", "The response at which a rising or falling gene has made half its change.", option="curve"),
    Column("hazard_ratio", "With --event, how many times the risk grows for each unit of expression.", option="event"),
)
COLUMNS = {column.name: column for column in (*FIRST_COLUMNS, *LATER_COLUMNS)}
FIRST_NAMES = tuple(column.name for column in FIRST_COLUMNS)
LATER_NAMES = tuple(column.name for column in LATER_COLUMNS)
