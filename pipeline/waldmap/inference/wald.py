"""What needs more of a fit's covariance than one standard error: joint tests and repeated scans."""

import numpy as np

from waldmap.inference.basis import orthonormal
from waldmap.stats.prepared import Model
from waldmap.stats.variances import Variances, variance_ratios

# Of the variance under independence. Where nobody's lesion changes between balanced visits, both
# variances of a change vanish together with its estimate, and t would be rounding over rounding.
LEAST_VARIANCE = 1e-6


def joint_chi2(
    weights: np.ndarray, model: Model, estimates: np.ndarray, found: Variances, repeated: bool
) -> np.ndarray:
    """(Cβ)ᵀ(CFCᵀ)⁻¹(Cβ). With repeated scans, the smaller of its values under both variances."""
    contrasts = orthonormal(np.einsum("cj,jk->kc", weights, model.coefficients))[0]
    effects = np.einsum("nj,jc->nc", estimates, contrasts)[:, :, None]
    f = _solved(found.information, contrasts)
    across = f.transpose(0, 2, 1)
    middles = (LEAST_VARIANCE * found.information, *found[1:]) if repeated else found[:1]
    covariances = [across @ middle @ f for middle in middles]
    forms = [
        (effects * _solved(covariance, effects)).sum(axis=(1, 2)) for covariance in covariances
    ]
    return np.abs(forms).min(axis=0)


def inflation(
    bits: np.ndarray, model: Model, estimates: np.ndarray, people: np.ndarray
) -> np.ndarray:
    """For each pattern and contrast, the standard error of repeated scans over the model's."""
    return np.sqrt(variance_ratios(bits, model, estimates, people).clip(LEAST_VARIANCE))


def score_inflation(found: Variances, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Likewise for the score of the first k columns: with the others taken out, and as they are.

    A voxel's weights take some of the null model out of the observed regressor, which changes how
    it adds up within a person. They take next to nothing out of a flipped one.
    """
    plain = np.eye(found.information.shape[1], k)[None]
    efficient = plain.repeat(len(found.information), axis=0)
    efficient[:, k:] = -_solved(found.information[:, k:, k:], found.information[:, k:, :k])
    return _ratio(efficient, found), _ratio(plain, found)


def _ratio(f: np.ndarray, found: Variances) -> np.ndarray:
    independent, sandwich, exchangeable = ((f * (middle @ f)).sum(axis=(1, 2)) for middle in found)
    return np.sqrt((np.maximum(sandwich, exchangeable) / independent).clip(LEAST_VARIANCE))


def _solved(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A ridge far below any tolerance keeps a singular sandwich, of very few people, solvable."""
    ridge = 1e-14 * np.einsum("nii->ni", matrices) + 1e-200
    ridged = matrices + ridge[:, None] * np.eye(matrices.shape[1])
    return np.linalg.solve(ridged, np.broadcast_to(right, (len(matrices), *right.shape[-2:])))
