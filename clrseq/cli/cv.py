"""`clrseq cv`."""

from typing import Annotated, Any

import clrseq

from . import options
from .console import Outputs, passed_on
from .options import option


@options.also_takes("inplace", "results_only", "seed", "threads")
def cv(
    data: options.Fitted,
    output: options.TablesOrCopy = None,
    dims: Annotated[
        list[int] | None,
        option("Case-specific dimensions to try. Repeats. Default: 1, 2, 3, 5, 8 and 12.", "N"),
    ] = None,
    shared_dims: Annotated[
        int | None, option("Fix the shared dimensions. Default: by held-out likelihood.", "N")
    ] = None,
    alpha: Annotated[
        list[float] | None, option("A weight of the controls to try. Repeats. Default: the fit's.", "A")
    ] = None,
    folds: Annotated[int, option("Folds; fewer if there are fewer case samples.", "K")] = 10,
    group: options.Group = None,
    key: options.Key = "clr",
    source: options.SourceFile = None,
    **more: Any,
) -> None:
    """Cross-validate the dimensions of the paper's model, beside PCA + regression and ridge.

    It uses the fit's rows and genes, and leaves its model as it is. 'clrseq fit --dims auto' chooses and fits in one go.
    """  # noqa: E501
    arguments, outputs = passed_on(locals(), "output", "inplace"), Outputs(output, more["inplace"])
    outputs.finish(clrseq.cv(**arguments, **outputs.storage), data, rows=None)
