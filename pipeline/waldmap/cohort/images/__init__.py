"""From an image's file to its lesion, on the study's grid."""
