"""Response patterns as bits: subject i is bit i % 64 of word i // 64, and spare bits are 0."""

import numpy as np


def pack(responses: np.ndarray) -> np.ndarray:
    """From booleans (patterns, subjects) to uint64 (patterns, words)."""
    patterns, subjects = responses.shape
    packed = np.zeros((patterns, -(-subjects // 64) * 8), np.uint8)
    packed[:, : -(-subjects // 8)] = np.packbits(responses, axis=1, bitorder="little")
    return packed.view("<u8")


def unpack(bits: np.ndarray, subjects: int) -> np.ndarray:
    """From uint64 (patterns, words) to booleans (patterns, subjects)."""
    packed = np.ascontiguousarray(bits, "<u8").view(np.uint8)
    return np.unpackbits(packed, axis=1, count=subjects, bitorder="little").view(bool)
