"""The codes in maps/status.nii.gz. Stored results depend on them: add, never renumber."""

from enum import IntEnum


class Status(IntEnum):
    NO_LESION = 0
    FITTED = 1
    OUTSIDE_MASK = 2
    TOO_FEW_LESIONS = 3
    ALWAYS_LESIONED = 4
    NOT_CONVERGED = 5
    SEPARATED = 6
    PARTLY_DEFINED = 7
