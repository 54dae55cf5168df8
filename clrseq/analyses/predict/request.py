"""What `predict` was asked for."""

from __future__ import annotations

from dataclasses import dataclass

from ...core.errors import ClrseqError, listing
from ...core.options.checks import require_choice, require_range
from ...core.options.choices import Layout, ModelName, Recenter, Scale
from ...core.options.reading import Reading
from ...io.dataset import PathLike
from ...results.record import Record


@dataclass(frozen=True, kw_only=True)
class PredictOptions:
    """See `clrseq.predict`."""

    model: ModelName
    recenter: Recenter | None
    level: float
    posterior: bool
    groupby: str | None
    foreground: tuple[str, ...]
    background: tuple[str, ...]
    response: tuple[str, ...]
    event: str | None
    event_value: tuple[str, ...]
    covariate: tuple[str, ...]
    sample: str | None
    metadata: PathLike | None
    id_column: str | None
    orientation: Layout
    layer: str | None
    use_raw: bool
    input_scale: Scale
    log_base: float | None
    gene_symbols: str | None
    min_overlap: float
    group: str | None

    def __post_init__(self) -> None:
        require_choice("model", self.model, ModelName)
        if self.recenter is not None:
            require_choice("group to recentre on", self.recenter, Recenter)
        require_choice("input scale", self.input_scale, Scale)
        require_range("--level", self.level, 0.5, 0.999)
        require_range("--min-overlap", self.min_overlap, 0, 1)
        require_range("--log-base", self.log_base, 1.01)
        if self.posterior and self.model != "clr":
            raise ClrseqError("--posterior belongs to the paper's model. Leave out either it or --model total.")

    def reading(self, fit: Record) -> Reading:
        return Reading(self.metadata, self.sample or fit.params.sample, self.id_column, self.orientation)

    def observed_columns(self, fit: Record) -> tuple[str, ...]:
        """The new data's column for each of the fit's responses."""
        return self.response or fit.params.response

    def event_column(self, fit: Record) -> str | None:
        return self.event or fit.params.event

    def require_support(self, fit: Record) -> None:
        if self.model == "total" and not fit.has_total_model:
            raise fit.needs_refit("the total model")
        if self.posterior and fit.posterior is None:
            raise ClrseqError(f"{fit.prefix}The fit has no posterior. Run `clrseq posterior --inplace` first.")
        if self.recenter == "controls" and not fit.design.controls:
            raise ClrseqError(f"{fit.prefix}The fit has no controls for the new ones to meet. Give --recenter cases.")
        if self.recenter == "controls" and not fit.params.center and fit.preprocessing.control_mean is None:
            raise fit.needs_refit("the controls' mean")
        if self.response and len(self.response) != len(fit.responses):
            raise ClrseqError(f"Give --response once for each of the fit's, in its order: {listing(fit.responses)}.")
        if self.event_value and not self.event_column(fit):
            raise ClrseqError("--event-value needs --event, the column that holds it.")
        if self.event and not fit.survival and len(self.response) != 1:
            raise ClrseqError(
                "This is no fit of survival. To compare the predictions of a fit with one response with survival, "
                "name the column of times with --response as well."
            )
