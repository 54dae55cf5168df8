$schema: "https://json-schema.org/draft/2020-12/schema"
description: Configuration of the clrseq workflow
type: object
required: [datasets]
additionalProperties: false

$defs:
  name:
    description: Becomes a folder's name.
    type: string
    pattern: "^[A-Za-z0-9][A-Za-z0-9_.-]*$"
  labels:
    type: array
    minItems: 1
    items: {type: [string, integer, boolean]}
  paths:
    type: array
    items: {type: string}
  options:
    description: Flags of a clrseq command, with underscores. A list repeats the flag, and true or false sets a switch.
    type: object
    propertyNames:
      pattern: "^[a-z_]+$"
      not: {enum: [output, inplace, key, key_added, group, threads, sample, split_by, pseudobulk, metadata, by]}

properties:
  outdir: {type: string, default: results}
  by:
    description: The order of genes in the tables, the enrichment and the reports. By default, each command's own.
    enum: [score, effect, pval, loading, association, weight]
  rank: {$ref: "#/$defs/options"}
  test: {$ref: "#/$defs/options"}
  enrich: {$ref: "#/$defs/options"}
  datasets:
    type: object
    minProperties: 1
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties:
      type: object
      required: [path, contrasts]
      additionalProperties: false
      if: {properties: {pseudobulk: {const: true}}, required: [pseudobulk]}
      then: {required: [sample]}
      properties:
        path: {type: string, description: "Any input of `clrseq fit`."}
        sample: {type: string, description: The obs column of donors or samples.}
        split_by: {type: string, description: The obs column of cell types to fan out over.}
        pseudobulk: {type: boolean}
        metadata: {type: string, description: A clinical sheet to join.}
        gene_sets: {$ref: "#/$defs/paths", description: "GMT files. With none, enrichment is skipped."}
        contrasts:
          type: object
          minProperties: 1
          propertyNames: {$ref: "#/$defs/name"}
          additionalProperties:
            type: object
            required: [groupby, foreground, background, response]
            additionalProperties: false
            properties:
              groupby: {type: string}
              foreground: {$ref: "#/$defs/labels"}
              background: {$ref: "#/$defs/labels"}
              response: {$ref: "#/$defs/labels"}
              options: {$ref: "#/$defs/options", description: Further flags of `clrseq fit`.}
