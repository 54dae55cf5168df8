"""Opening the data of a study."""

from ..io.dataset import Data, Dataset, PathLike, open_dataset


def open_study(data: Data | Dataset, metadata: PathLike | None, sample: str | None) -> Dataset:
    return open_dataset(data)
