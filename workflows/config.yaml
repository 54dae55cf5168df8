# Paths are relative to the folder that Snakemake runs in. config.schema.yaml describes every key.
outdir: results

datasets:
  myoblasts:
    path: test_data/myoblasts.h5ad
    gene_sets: [test_data/myoblasts.gmt]
    contrasts:
      differentiation:
        groupby: Media
        foreground: [DM]
        background: [GM]
        response: [Pseudotime]
        options: {n_top_genes: 500, hvg_flavor: variance, dims: 3}

  donors:
    path: test_data/donors.h5ad
    sample: donor
    split_by: cell_type
    pseudobulk: true
    gene_sets: [test_data/donors.gmt]
    contrasts:
      severity:
        groupby: condition
        foreground: [case]
        background: [control]
        response: [severity]
        options: {dims: 2}

by: score
# Few, to keep the example quick. Leave this out to get 1,000 and 200, with influence.
test: {permutations: 99, bootstraps: 10, no_influence: true}
enrich: {top: 30}
