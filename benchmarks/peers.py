"""limma, edgeR, sva and PyDESeq2, each on the cases alone. None is a dependency of clrseq.

Install: apt-get install r-bioc-limma r-bioc-edger r-bioc-sva; pip install pydeseq2
"""

import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd


def in_r(method, studies):
    """For each pair of cases × genes and response, each gene's signed statistic."""
    with tempfile.TemporaryDirectory() as folder:
        for index, (cases, response) in enumerate(studies):
            np.r_[len(response), np.column_stack([response, cases]).ravel()].tofile(Path(folder, f"{index}.in"))
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), method, folder], check=True)
        return [np.fromfile(Path(folder, f"{index}.out")) for index in range(len(studies))]


def deseq2(counts, response):
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        metadata = pd.DataFrame({"response": response}, index=counts.index)
        study = DeseqDataSet(counts=counts.astype(int), metadata=metadata, design="~response", quiet=True, n_cpus=1)
        study.deseq2()
        test = DeseqStats(study, contrast=np.array([0.0, 1.0]), quiet=True, n_cpus=1)
        test.run_wald_test()
    return np.nan_to_num(test.statistics.to_numpy())
