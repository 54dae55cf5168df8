"""A study as public repositories and search engines write it. The layouts follow real files."""

import gzip
import zipfile
from xml.sax.saxutils import escape

import h5py
import numpy as np
import pandas as pd
import scipy.io
from scipy import sparse


def lines(rows):
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def series_matrix(values, *characteristics, second_channel=()):
    """`values` has genes in rows. Each characteristic is a cell for each sample."""

    def quoted(name, cells):
        return [name, *(f'"{cell}"' for cell in cells)]

    samples = list(values.columns)
    rows = [quoted("!Series_title", ["A study, of livers"]), quoted("!Series_geo_accession", ["GSE1"]), []]
    rows += [quoted("!Sample_title", [f"biopsy {name[3:]}" for name in samples])]
    rows += [quoted("!Sample_geo_accession", samples), quoted("!Sample_status", ["Public"] * len(samples))]
    rows += [quoted("!Sample_characteristics_ch1", cells) for cells in characteristics]
    rows += [quoted("!Sample_characteristics_ch2", cells) for cells in second_channel]
    rows += [["!series_matrix_table_begin"], quoted('"ID_REF"', samples)]
    rows += [[f'"{gene}"', *cells] for gene, *cells in values.map(str).replace("nan", "null").itertuples()]
    return lines([*rows, ["!series_matrix_table_end"]])


def gct(values, **about_samples):
    rows = [["#1.3"], [*values.shape, 2, len(about_samples)], ["id", "symbol", "score", *values.columns]]
    rows += [[name, "na", "na", *cells] for name, cells in about_samples.items()]
    rows += [[gene, f"SYM{row}", row * 3.5, *cells] for row, (gene, *cells) in enumerate(values.itertuples())]
    return lines(rows)


def accessions(count):
    return [f"P{number:05d}" for number in range(count)]


def symbols(count):
    return [f"GENE{number}" for number in range(count)]


def _tsv(*parts):
    frames = [pd.DataFrame(part).reset_index(drop=True) for part in parts]
    return pd.concat(frames, axis=1).to_csv(sep="\t", index=False)


def maxquant(values):
    """The first three groups are a decoy, a contaminant and one that was identified only by a site."""
    count = len(values)
    ids = ["REV__Q1", "P9;CON__P02769", *(f"{each};{each}-2" for each in accessions(count)[2:])]
    names = {"Protein IDs": ids, "Majority protein IDs": ids, "Peptide counts (all)": ["4;4", "2"] * (count // 2)}
    names["Gene names"] = ["", "GENE5", "GENE2", "", *(f"{each};OTHER" for each in symbols(count)[4:])]
    names["Fasta headers"] = [f"sp|X|Y_HUMAN A 5' protein OS=Homo sapiens GN={each} PE=1" for each in symbols(count)]
    names |= {"Mol. weight [kDa]": 14.019, "Intensity": list(values.sum(axis=1)), "iBAQ peptides": 7}
    flags = {"Reverse": 0, "Potential contaminant": 1, "Only identified by site": 2}
    flags = {name: np.where(np.arange(count) == row, "+", "") for name, row in flags.items()}
    return _tsv(
        names,
        (values % 7).add_prefix("Peptides "),
        (values * 3).add_prefix("Intensity "),
        (values * 2).add_prefix("iBAQ "),
        values.add_prefix("LFQ intensity "),
        flags | {"id": range(count), "MS/MS IDs": "1;2;3", "Oxidation (M) site IDs": ""},
    )


def fragpipe(values):
    """The first protein is a contaminant."""
    ids = accessions(len(values))
    names = {"Protein": [f"{'sp' if row else 'contam_sp'}|{each}|X_HUMAN" for row, each in enumerate(ids)]}
    names |= {"Protein ID": ids, "Entry Name": "X_HUMAN", "Gene": symbols(len(ids)), "Protein Length": 459}
    names |= {"Description": "Synthetase 3, mitochondrial", "Protein Probability": 0.9577, "Combined Spectral Count": 2}
    return _tsv(
        names,
        (values % 7).add_suffix(" Spectral Count"),
        (values * 3).add_suffix(" Intensity"),
        values.add_suffix(" MaxLFQ Intensity"),
        {"Indistinguishable Proteins": [""] * len(ids)},
    )


def tmt_integrator(values):
    names = {"Index": symbols(len(values)), "NumberPSM": 12, "ProteinID": accessions(len(values))}
    return _tsv(names | {"MaxPepProb": 1.0, "ReferenceIntensity": 21.5}, values, {"RefInt_plex1": [20.1] * len(values)})


def diann(values, by_gene=False):
    ids = accessions(len(values))
    names = {"Protein.Group": ids, "Protein.Names": "X_HUMAN", "Genes": symbols(len(ids)), "N.Sequences": 3}
    runs = values.rename(columns="D:\\runs\\211221\\{}.raw".format)
    return _tsv({"Genes": names["Genes"]} if by_gene else names, runs)


def tenx_files(adata, folder, prefix="", genes="features", packed=True):
    folder.mkdir(parents=True, exist_ok=True)
    scipy.io.mmwrite(folder / f"{prefix}matrix.mtx", sparse.coo_matrix(adata.X.T).astype(int))
    kind = ["Gene Expression"] if genes == "features" else []
    features = [[f"ENSG{row:011d}", name, *kind] for row, name in enumerate(adata.var_names)]
    (folder / f"{prefix}{genes}.tsv").write_text(lines(features))
    (folder / f"{prefix}barcodes.tsv").write_text(lines([name] for name in adata.obs_names))
    for name in ("matrix.mtx", f"{genes}.tsv", "barcodes.tsv") if packed else ():
        plain = folder / f"{prefix}{name}"
        (folder / f"{plain.name}.gz").write_bytes(gzip.compress(plain.read_bytes()))
        plain.unlink()
    return folder


def tenx_h5(adata, path):
    matrix = sparse.csr_matrix(adata.X).astype(np.int32)
    texts = {"barcodes": adata.obs_names, "features/name": adata.var_names}
    texts["features/id"] = [f"ENSG{row:011d}" for row in range(adata.n_vars)]
    texts["features/feature_type"] = ["Gene Expression"] * adata.n_vars
    with h5py.File(path, "w") as file:
        group = file.create_group("matrix")
        group.update(data=matrix.data, indices=matrix.indices, indptr=matrix.indptr, shape=matrix.shape[::-1])
        group.update({name: np.array(list(cells), "S") for name, cells in texts.items()})
    return path


def _rows(frame):
    return [[frame.index.name or "", *frame.columns], *frame.astype(object).where(frame.notna(), "").itertuples()]


def xls(frame, path):
    import xlwt

    book = xlwt.Workbook()
    tab = book.add_sheet("data")
    for row, cells in enumerate(_rows(frame)):
        for column, value in enumerate(cells):
            tab.write(row, column, value)
    book.save(str(path))
    return path


def ods(frame, path):
    def cell(value):
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"<table:table-cell office:value-type={kind}><text:p>{escape(str(value))}</text:p></table:table-cell>"

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in _rows(frame))
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    body = f'<office:spreadsheet><table:table table:name="data">{rows}</table:table></office:spreadsheet>'
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest/>")
        file.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body>{body}</office:body></office:document-content>",
        )
    return path
