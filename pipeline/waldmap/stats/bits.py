"""Response patterns as bits: subject i is bit i % 64 of word i // 64, and spare bits are 0."""

import numpy as np


def pack(responses: np.ndarray) -> np.ndarray:
    """From booleans (patterns, subjects) to uint64 (patterns, words)."""
    patterns, subjects = responses.shape
    packed = np.zeros((patterns, -(-subjects // 64) * 8), np.uint8)
    used = packed[:, : -(-subjects // 8)]
    if responses.dtype == bool and responses.strides[0] < responses.strides[1]:
        # Across the order in memory, packbits is ten times slower than this.
        by_subject, octets = responses.T.view(np.uint8), np.zeros(used.T.shape, np.uint8)
        for bit in range(8):
            ones = (by_subject[bit::8] != 0).view(np.uint8)  # any byte but 0 is a valid True
            octets[: len(ones)] += ones * np.uint8(1 << bit)
        used[:] = octets.T
    else:
        used[:] = np.packbits(responses, axis=1, bitorder="little")
    return packed.view("<u8")


def unpack(bits: np.ndarray, subjects: int) -> np.ndarray:
    """From uint64 (patterns, words) to booleans (patterns, subjects)."""
    packed = np.ascontiguousarray(bits, "<u8").view(np.uint8)
    return np.unpackbits(packed, axis=1, count=subjects, bitorder="little").view(bool)


def minority_counts(bits: np.ndarray, subjects: int) -> np.ndarray:
    """For each pattern, the subjects with a lesion, or those without if they are fewer."""
    lesioned = np.bitwise_count(bits).sum(axis=1, dtype=np.int64)
    return np.minimum(lesioned, subjects - lesioned)
