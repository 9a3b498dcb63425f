# The study of Di Caterina & Kosmidis (2019): 50 patients with multiple sclerosis.
#
# The data are the example of Ge, Müller-Lenke, Bendfeldt, Nichols & Johnson (2014, Ann. Appl.
# Stat. 8:1095), and state no licence. Get them from github.com/ikosmidis/waldi, folder
# "inst/supplementary_1710-11217/lesion data", and arrange them as data/ms50/data_demo.dat and
# data/ms50/images/*.nii.gz.
subjects: data/ms50/data_demo.dat
images: "data/ms50/images/{image_file}"
formula: type2 + age + sex + DD + EDSS + PASAT
output: results/ms50
mask: data/ms50/images/mask.nii.gz
background: data/ms50/images/avg152T1_white.nii.gz
