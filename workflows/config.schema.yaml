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
  order:
    enum: [score, effect, pval, curve, loading, association, weight]

properties:
  outdir: {type: string, default: results}
  by:
    description: The order of genes in the tables, the enrichment and the reports. By default, each command's own.
    $ref: "#/$defs/order"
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
            required: [groupby, foreground, response]
            additionalProperties: false
            properties:
              groupby: {type: string}
              foreground: {$ref: "#/$defs/labels"}
              background: {$ref: "#/$defs/labels", description: "With no controls, give the option `alpha: 0` instead."}
              response: {$ref: "#/$defs/labels"}
              event: {type: string, description: "For survival, the column of events. The response is then the time."}
              curve: {type: boolean, description: Also fit each gene with a curve.}
              by: {$ref: "#/$defs/order", description: The order of genes for this contrast alone.}
              options: {$ref: "#/$defs/options", description: Further flags of `clrseq fit`.}
  combine:
    description: Groups of independent cohorts to combine.
    type: object
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties:
      type: object
      required: [fits]
      additionalProperties: false
      properties:
        fits:
          description: Each is DATASET/CONTRAST, or DATASET if it has one contrast. That is also the cohort's name.
          type: array
          minItems: 2
          uniqueItems: true
          items: {type: string}
        gene_sets: {$ref: "#/$defs/paths", description: "GMT files. With none, enrichment is skipped."}
        options:
          description: Further flags of `clrseq combine`.
          type: object
          propertyNames:
            pattern: "^[a-z_]+$"
            not: {enum: [output, replication, key]}
