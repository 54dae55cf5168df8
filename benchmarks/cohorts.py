"""The real cohorts, each with its design."""

from functools import cache
from typing import NamedTuple

import anndata
import numpy as np
import pandas as pd
from common import DATA
from scipy import sparse


class Cohort(NamedTuple):
    file: str
    groupby: str
    foreground: str
    background: str
    response: str

    @property
    def design(self):
        design = {name: getattr(self, name) for name in self._fields[1:]}
        return design if self.background else design | {"background": (), "alpha": 0}

    @property
    def has_counts(self):
        return self.file.endswith("counts")

    def read(self):
        return _read(self.file).copy()

    def arrays(self, logged=True):
        """The cases' and the controls' tables, and the cases' response."""
        obs, values = _read(self.file).obs, _table(self.file, logged)
        is_case = (obs[self.groupby] == self.foreground) & obs[self.response].notna()
        return (
            values[is_case],
            values[obs[self.groupby] == self.background],
            obs[self.response][is_case].to_numpy(float),
        )


@cache
def _read(file):
    return anndata.read_h5ad(DATA / f"{file}.h5ad")


@cache
def _table(file, logged):
    """Counts are filtered, and if `logged` scaled by the median of ratios, so that every method gets the same
    values."""
    adata = _read(file)
    table = pd.DataFrame(adata.X.toarray() if sparse.issparse(adata.X) else adata.X, adata.obs_names, adata.var_names)
    table = table.loc[:, ~table.columns.duplicated()].astype(float)
    if file == "hsmm_myoblasts":
        return np.log2(1 + table.loc[:, (table > 1).mean() >= 0.15])
    if not file.endswith("counts"):
        return table
    table = table.loc[:, (table >= 10).mean() >= 0.3]
    logs = np.log(table.loc[:, (table > 0).all()])
    return np.log2(1 + table.div(np.exp((logs - logs.mean()).median(axis=1)), axis=0)) if logged else table


_LIVER, _CSF = ("condition", "NAFLD", "control"), ("condition", "AD", "control", "log2_t_tau")
COHORTS = {
    "Govaere stage": Cohort("govaere_nafld_counts", *_LIVER, "fibrosis_stage"),
    "Govaere NAS": Cohort("govaere_nafld_counts", *_LIVER, "nas"),
    "Govaere stage, centred": Cohort("govaere_nafld", *_LIVER, "fibrosis_stage"),
    "Suppli NASH": Cohort("suppli_nafld_counts", *_LIVER, "nash"),
    "Sweden tau": Cohort("bader_ad_csf_sweden", *_CSF),
    "Magdeburg tau": Cohort("bader_ad_csf_magdeburg", *_CSF),
    "Colon MSI": Cohort("cptac_colon_protein", "condition", "tumour", "normal", "msi_high"),
    "Lung DLCO": Cohort("yang_ipf_mirna", "condition", "IIP", "control", "dlco"),
    "Lung FVC": Cohort("yang_ipf_mirna", "condition", "IIP", "control", "fvc"),
    "Myoblasts": Cohort("hsmm_myoblasts", "Media", "DM", "GM", "Pseudotime"),
}
AUTISM = Cohort("velmeshev_autism_pfc", "diagnosis", "ASD", "Control", "adir_a")
GLIOMAS = {
    name: Cohort(f"glioma_{name.lower()}", "condition", "tumour", "", "grade")
    for name in ("Freije", "Phillips", "Nutt", "Vital")
}
OVARY = Cohort("ovarian_karlan", "condition", "tumour", "normal", "grade")
COLITIS = Cohort("dss_colitis_timecourse", "condition", "DSS", "untreated", "day")
INFLUENZA = Cohort("huang_flu_timecourse", "condition", "symptomatic", "asymptomatic", "hours")
COVID = Cohort("stephenson_covid_cell_counts", "condition", "COVID", "healthy", "severity")
KANG = Cohort("kang_ifnb_muscat", "condition", "stim", "ctrl", "response")
WITH_GAPS = {
    f"{name}, with gaps": COHORTS[name]._replace(file=f"{COHORTS[name].file}_nan")
    for name in ("Sweden tau", "Magdeburg tau", "Colon MSI")
}
SURVIVAL = {"response": "os_time", "event": "os_event"}
