"""A small bulk study, and the ways in which programs write its sheet and its counts."""

import csv
import gzip

import anndata
import numpy as np
import openpyxl
import pandas as pd

from clrseq.core.options.reading import Reading
from clrseq.io.annotations import Annotations
from clrseq.io.dataset import MemoryDataset


def bulk_study(cases=16, controls=8, genes=60):
    rng, size = np.random.default_rng(0), cases + controls
    severity = np.r_[rng.permutation(np.arange(cases) % 5 * 0.5), np.full(controls, np.nan)]
    level = rng.normal(5, 1, genes) + rng.normal(size=(size, 2)) @ rng.normal(0, 0.2, (2, genes))
    level[:cases, :10] += 0.5 * severity[:cases, None]
    obs = pd.DataFrame(
        {
            "condition": ["case"] * cases + ["control"] * controls,
            "severity": severity,
            "age": rng.permutation(np.arange(40, 40 + size)),
            "site": rng.permutation(np.resize(["New York", "Köln"], size)),
        },
        index=[f"{number}-A" for number in range(101, 101 + size)],
    )
    var = pd.DataFrame(index=[f"ENSG{number:011d}.{number % 9 + 1}" for number in range(genes)])
    return anndata.AnnData(rng.poisson(np.exp(level)).astype(float), obs=obs, var=var)


def annotations(obs, sheet=None, sample=None, wanted=("score",), id_column=None):
    obs = pd.DataFrame(obs)
    obs.index = obs.index.astype(str) if not isinstance(obs.index, pd.RangeIndex) else [f"row{i}" for i in obs.index]
    return Annotations(MemoryDataset(anndata.AnnData(obs=obs)), Reading(sheet, sample, id_column), wanted)


def saved(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def as_r_writes(frame, separator, corner, missing="NA", decimal="."):
    """write.table leaves out the heading above the row names, and write.csv leaves it blank."""

    def cell(value):
        if isinstance(value, str):
            return f'"{value}"'
        return missing if pd.isna(value) else f"{value:.15g}".replace(".", decimal)

    rows = [[*corner, *frame.columns], *([str(name), *row] for name, *row in frame.itertuples())]
    return "".join(separator.join(map(cell, row)) + "\n" for row in rows)


def save_in_some_dialect(frame, path, rng):
    """With the index as the first column, under its name if it has one."""
    writer = pick(rng, "pandas", "pandas", "write.table", "write.csv", "write.csv2", "workbook")
    if writer == "workbook":
        book = openpyxl.Workbook()
        for row in [*pick(rng, [], [["A title"], []]), [frame.index.name, *frame.columns], *frame.itertuples()]:
            book.active.append([None if pd.isna(value) else value for value in row])
        book.save(path)
        return path
    if writer == "pandas":
        text = pick(rng, "", "# made by a pipeline, v1.2\n", "Study 7\n\n") + frame.to_csv(
            sep=pick(rng, ",", "\t", ";"),
            na_rep=pick(rng, "", "NA", "#N/A"),
            quoting=pick(rng, csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
        )
    elif writer == "write.table":
        separator = pick(rng, " ", "\t")
        text = as_r_writes(frame, separator, [], pick(rng, "NA", "" if separator == "\t" else "NA"))
    else:
        text = as_r_writes(frame, ",", [""]) if writer == "write.csv" else as_r_writes(frame, ";", [""], decimal=",")
    content = text.replace("\n", pick(rng, "\n", "\r\n")).encode(pick(rng, "utf-8", "utf-8-sig", "utf-16"))
    path.write_bytes(pick(rng, bytes, gzip.compress)(content))
    return path


def some_sheet(study, path, rng):
    sheet = study.obs.astype({"severity": object}).iloc[rng.permutation(study.n_obs)]
    sheet["severity"] = sheet["severity"].where(sheet["severity"].notna(), pick(rng, np.nan, "unknown", -999, "-"))
    for name in ("condition", "site"):
        sheet.iloc[0, sheet.columns.get_loc(name)] = pick(rng, str, str.upper)(sheet[name].iloc[0])
    sheet = sheet.assign(note="seen twice; well, once")[list(rng.permutation([*sheet.columns, "note"]))]
    sheet = sheet.rename_axis(pick(rng, "sample", "Patient ID", "GEO"))
    if rng.random() < 0.3:  # a row for each lane
        sheet = pd.concat([sheet.assign(lane=1), sheet.assign(lane=2)]).reset_index()
    elif rng.random() < 0.5:
        sheet = sheet.reset_index().set_axis(range(1, len(sheet) + 1))
    return save_in_some_dialect(sheet, path, rng)


def some_count_table(study, path, rng):
    counts = study.to_df().astype(pick(rng, int, float))
    respelled = pick(rng, "{}", "/data/bam/{}.sorted.bam", "star/{}/Aligned.out.bam", "GSM7_{}_counts", "X{}")
    counts.index = [respelled.format(name.replace("-", ".") if respelled == "X{}" else name) for name in counts.index]
    if rng.random() < 0.3:
        return save_in_some_dialect(counts.rename_axis(pick(rng, None, "sample")), path, rng)
    counts = counts.T.rename_axis(pick(rng, None, "Geneid", "gene_id"))
    if rng.random() < 0.5:
        about = {"Chr": "1;1", "Start": "11869;12613", "Strand": "+;+", "Length": 1735, "gene_name": "a, b"}
        counts = pd.DataFrame(about, index=counts.index).join(counts)
    return save_in_some_dialect(counts, path, rng)
