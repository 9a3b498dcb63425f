# Acute stroke: the Stroke Outcome Optimization Project (OpenNeuro ds004889), as normalised by Chris
# Rorden in github.com/neurolabusc/StrokeOutcomeOptimizationProjectDemo (BSD-2-Clause). Put that
# repository's Scripts/participants.tsv and NIfTI/ArterialAtlas136.* in data/stroke, and its masks
# (NIfTI/bwsr*) in data/stroke/masks.
subjects: data/stroke/participants.tsv
images: "data/stroke/masks/bwsr{participant_id}_lesion.nii.gz"
formula: age + sex + nihss
output: results/stroke
missing: drop
recode: {age: {"89+": 89}}
atlas: data/stroke/ArterialAtlas136.nii.gz
atlas_labels: data/stroke/ArterialAtlas136.txt
