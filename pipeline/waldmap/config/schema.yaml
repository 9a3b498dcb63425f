$schema: "https://json-schema.org/draft/2020-12/schema"
# scripts/docs writes docs/reference/config.md from the descriptions, so their links start there.
# `expected` words the error for a value of several forms. settings.py has the defaults.
description: A waldmap study.
type: object
additionalProperties: false
required: [subjects, images, formula, output]
$defs:
  text: &text {type: string, minLength: 1}
  optional_text: &optional_text {type: [string, "null"], minLength: 1}
  # At most 0.5, so that a confidence level such as 0.95 is not taken for its tail.
  probability: &probability {type: number, exclusiveMinimum: 0, maximum: 0.5}
  names: &names {items: *text, minItems: 1, uniqueItems: true}
  draws: &draws {type: integer, minimum: 0, maximum: 10000000}
properties:
  subjects:
    description: A [table](../guides/inputs.md#the-table) with a row per subject.
    <<: *text
  images:
    description: >-
      A [path pattern](../guides/inputs.md#finding-the-images) in which a name in braces is a column
      of the table, or one 4D file in the table's order.
    <<: *text
  formula:
    description: >-
      The [covariates](../guides/formulas.md#the-formula), such as `age + sex`. The lesion is always
      the response.
    <<: *text
  output:
    description: The folder for the [results](outputs.md).
    <<: *text
  mask:
    description: An image. Only the voxels in which it is not zero are analysed.
    <<: *optional_text
  min_lesions:
    description: >-
      Only voxels that are lesioned in at least this many subjects are analysed. `"10%"` means that
      share of the analysed people, rounded up.
    type: [integer, string]
    minimum: 1
    pattern: '^ *[0-9]{0,9}\.?[0-9]{1,20} *% *$'
    expected: a whole number of subjects, or a percentage such as "10%"
  threshold:
    description: A value above this counts as lesion. Only images that are not binary need it.
    type: [number, "null"]
  lesion_labels:
    description: >-
      The values of a segmentation that count as lesion, such as `[99]`. It replaces `threshold`.
    type: [array, "null"]
    items: {type: integer}
    minItems: 1
    uniqueItems: true
  repeated:
    description: >-
      The column that names the person, where people have [several scans](../guides/repeated.md).
    <<: *optional_text
  resample:
    description: >-
      `nearest` brings lesion images on other grids to the common grid.
    enum: [never, nearest]
  mirror:
    description: >-
      `left` or `right` [mirrors](../guides/inputs.md#mirroring) images so that each lesion lies on
      that side. `{side: R}` mirrors the subjects whose column `side` holds `R`.
    anyOf:
      - enum: [left, right, null]
      - type: object
        minProperties: 1
        maxProperties: 1
        additionalProperties: {type: [string, number, boolean]}
    expected: "left, right, or one column with one value, as in {side: R}"
  missing:
    description: >-
      `drop` leaves out the subjects who lack an image, or a cell that the study uses.
    enum: [error, drop]
  recode:
    description: >-
      Replacements for cells, by column: `{age: {"89+": 89}}`. `null` makes a cell missing.
    type: object
    additionalProperties: {type: object, additionalProperties: {type: [string, number, "null"]}}
  atlas:
    description: >-
      An image of region numbers or, for MNI space, [an atlas's
      name](../guides/inputs.md#atlases-by-name) such as `harvard-oxford`. It names the clusters,
      and adds a test per region.
    <<: *optional_text
  atlas_labels:
    description: A file with the names of the atlas's regions.
    <<: *optional_text
  table:
    description: How to read a table that is ambiguous. waldmap detects whatever is not set.
    type: object
    additionalProperties: false
    properties:
      encoding:
        description: The text encoding, such as `cp1252`.
        <<: *optional_text
      separator:
        description: One character, `tab` or `space`.
        <<: *optional_text
      decimal:
        description: The decimal mark, a point or a comma.
        enum: [".", ",", null]
      sheet:
        description: The sheet of a workbook.
        <<: *optional_text
      header_row:
        description: The row with the column names, counting from 1.
        type: [integer, "null"]
        minimum: 1
  link:
    description: >-
      The link function, which sets the scale of the `effect` maps. With `logit`, an effect is a log
      odds ratio.
    enum: [probit, logit, cloglog]
  estimator:
    description: >-
      The [estimator](../methods/method.md#estimators): mean bias reduction, the Jeffreys penalty,
      median bias reduction or maximum likelihood.
    enum: [mean, jeffreys, median, ml]
  contrasts:
    description: >-
      [Named sums of terms](../guides/formulas.md#labels-and-contrasts): `{spVsPp: "type[T.SP] -
      type[T.PP]"}`.
    type: object
    additionalProperties: *text
  joint:
    description: >-
      Named [joint tests](../guides/questions.md#joint-tests), each of a term, or of a list of terms
      and contrasts: `{curve: "bs(age, df=4)"}`.
    type: object
    additionalProperties: {<<: *names, type: array}
  predictions:
    description: >-
      [Probability maps](../guides/questions.md#predictions) at named values: `{old: {age: 80}}`. A
      list gives a map per value, so `{at: {age: [50, 60]}}` gives `at50` and `at60`. Several lists
      are crossed, as in `atage50sexF`.
    type: object
    additionalProperties: {type: object, additionalProperties: {type: [string, number, boolean]}}
  comparisons:
    description: >-
      Named pairs of predictions: `{oldVsYoung: [old, young]}`. Each maps the first minus the
      second, and the first over the second.
    type: object
    additionalProperties: {type: array, items: *text, uniqueItems: true}
  inference:
    description: The tests, and their [correction for multiple testing](../guides/corrections.md).
    type: object
    additionalProperties: false
    properties:
      terms:
        description: >-
          The terms and contrasts to test, which are the ones that are permuted, bootstrapped and
          given `r`. A factor's name stands for each of its columns. By default, all but the
          intercept are tested. Joint tests always are.
        <<: *names
        type: [array, "null"]
      alpha:
        description: The level of the intervals and of the findings. No `logp*` map depends on it.
        <<: *probability
      alternative:
        description: >-
          `greater` or `less` [tests only one sign](../guides/corrections.md#one-sided-tests) of the
          coefficients.
        enum: [two-sided, greater, less]
      across_terms:
        description: >-
          `true` makes each correction [cover all the tested
          terms](../guides/corrections.md#several-terms) together.
        type: boolean
      fdr:
        description: >-
          How the false discovery rate is controlled: by Benjamini–Hochberg or Benjamini–Yekutieli.
        enum: [bh, by]
      permutations:
        description: The number of permutations of each tested term, for family-wise corrections.
        <<: *draws
      statistic:
        description: >-
          The statistic that is permuted. `score` is far quicker, and is
          [recommended](../guides/corrections.md#which-to-use).
        enum: [tstar, score]
      corrections:
        description: >-
          The family-wise corrections to compute. The first decides what survives. `peak` is the
          voxel-level correction.
        <<: *names
        type: array
        items: {enum: [peak, size, mass, tfce]}
      blocks:
        description: A column, such as the site. Subjects are permuted only within its groups.
        <<: *optional_text
      cluster_p:
        description: >-
          The uncorrected p that forms clusters. 0.01 means that the statistic passes ±2.58, or 2.33
          in a one-sided test.
        <<: *probability
      connectivity:
        description: Neighbouring voxels share a face (6), also an edge (18), or also a corner (26).
        enum: [6, 18, 26]
      bootstrap:
        description: The number of bootstrap samples per pattern, for the `tstarstar` map.
        <<: *draws
      seed:
        description: The seed of the permutations and the bootstrap.
        type: integer
        minimum: 0
      likelihood_root:
        description: >-
          `true` also maps the signed likelihood root `r`. It needs `estimator: ml`.
        type: boolean
  background:
    description: >-
      An anatomical image to draw on. By default, waldmap [chooses
      one](../guides/viewing.md#background-and-coordinates).
    <<: *optional_text
  figures:
    description: How the [figures](../guides/viewing.md#figures) are drawn.
    type: object
    additionalProperties: false
    properties:
      slice:
        description: >-
          The x of the sagittal slice, in mm. By default, each term gets the slice with most of what
          survives, or else with the strongest values.
        type: [number, "null"]
      threshold:
        description: Statistics that are closer to 0 than this are hidden.
        type: number
        minimum: 0
      formats:
        description: The file formats. PNG is always written.
        type: array
        items: {enum: [png, pdf, svg]}
        uniqueItems: true
  shards:
    description: >-
      The number of [jobs](../guides/clusters.md#jobs) that share the reading and the fits. It
      changes no result.
    type: integer
    minimum: 1
    maximum: 10000
  scheduler:
    description: >-
      `threads`, or the address of a dask.distributed scheduler. It changes no result.
    <<: *text
