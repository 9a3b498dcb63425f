$schema: "https://json-schema.org/draft/2020-12/schema"
description: A waldmap study. docs/config.md explains every key.
type: object
additionalProperties: false
required: [subjects, images, formula, output]
$defs:
  text: &text {type: string, minLength: 1}
  optional_text: &optional_text {type: [string, "null"], minLength: 1, default: null}
  # At most 0.5, so that a confidence level such as 0.95 is not taken for its tail.
  probability: &probability {type: number, exclusiveMinimum: 0, maximum: 0.5}
properties:
  subjects: *text
  images: *text
  formula: *text
  output: *text
  mask: *optional_text
  background: *optional_text
  atlas: *optional_text
  atlas_labels: *optional_text
  link: {enum: [probit, logit, cloglog], default: probit}
  estimator: {enum: [mean, jeffreys, median, ml], default: mean}
  contrasts: {type: object, additionalProperties: *text, default: {}}
  min_lesions: {type: integer, minimum: 1, default: 1}
  threshold: {type: [number, "null"], default: null}
  missing: {enum: [error, drop], default: error}
  recode:
    type: object
    additionalProperties:
      type: object
      additionalProperties: {type: [string, number, "null"]}
    default: {}
  resample: {enum: [never, nearest], default: never}
  table:
    type: object
    additionalProperties: false
    default: {}
    properties:
      encoding: *optional_text
      separator: *optional_text
      decimal: {enum: [".", ",", null], default: null}
      sheet: *optional_text
      header_row: {type: [integer, "null"], minimum: 1, default: null}
  shards: {type: integer, minimum: 1, maximum: 10000, default: 1}
  scheduler: {type: string, minLength: 1, default: threads}
  inference:
    type: object
    additionalProperties: false
    default: {}
    properties:
      terms: {type: [array, "null"], items: *text, minItems: 1, uniqueItems: true, default: null}
      permutations: {type: integer, minimum: 0, default: 0}
      bootstrap: {type: integer, minimum: 0, default: 0}
      alpha: {<<: *probability, default: 0.05}
      seed: {type: integer, minimum: 0, default: 0}
      fdr: {enum: [bh, by], default: bh}
      cluster_p: {<<: *probability, default: 0.01}
      connectivity: {enum: [6, 18, 26], default: 26}
      blocks: *optional_text
      likelihood_root: {type: boolean, default: false}
  figures:
    type: object
    additionalProperties: false
    default: {}
    properties:
      slice: {type: [number, "null"], default: null}
      threshold: {type: number, minimum: 0, default: 1}
      formats:
        type: array
        items: {enum: [png, pdf, svg]}
        uniqueItems: true
        default: [png]
