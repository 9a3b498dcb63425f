"""Which part of a model a variable's draws leave alone, and which parts they change."""

from dataclasses import dataclass

import numpy as np

from waldmap.inference.problem import Hypothesis, Variable
from waldmap.stats.basis import IN_SPAN, extension, orthonormal, split_design

_CONSTANT_TRIALS = 6
_UNCHANGED = 1e-11  # a squared change in the trials, as a share of the largest


@dataclass(frozen=True, eq=False)
class Split:
    """The Z, L and T of docs/methods/inference.md. They are found by trying the variable at other
    values, and not from the columns' names, so the coding of the model cannot matter."""

    design: np.ndarray
    variable: Variable
    compared: np.ndarray  # the subjects whom draws may change
    constants: np.ndarray  # designs in which all of those have one value of the variable
    fixed: np.ndarray  # Z, orthonormal
    changing: np.ndarray  # L and then T, orthogonal to Z
    coefficients: np.ndarray  # the same, as weights on the design's columns
    k: int  # the columns of T
    decides: bool  # whether the hypothesis holds wherever the variable has no effect

    @classmethod
    def of(cls, design: np.ndarray, hypothesis: Hypothesis) -> "Split":
        used, k = np.flatnonzero(hypothesis.rows.any(axis=0)), len(hypothesis.rows)
        variable = hypothesis.variable or Variable(design[:, used], (False,) * len(used), used)
        tested, null = split_design(design, hypothesis.rows)
        basis, triangle = orthonormal(design)
        both = np.hstack([null, orthonormal(tested)[0]])
        coefficients = np.linalg.solve(triangle, np.einsum("ij,ik->jk", basis, both))

        compared = _compared(variable, both, k)
        trials = rebuilt(design, variable, _trials(variable, compared))
        changes = np.einsum("tij,jk->tik", trials - design, coefficients)
        squares = np.einsum("tij,tik->jk", changes, changes)
        least = _UNCHANGED * squares.diagonal().max()
        sizes, axes = np.linalg.eigh(squares[:-k, :-k])
        moved = sizes > least
        decides = (np.linalg.eigvalsh(squares) > least).sum() == moved.sum() + k
        chosen = np.eye(len(squares))[:, len(sizes) - moved.sum() :]
        chosen[:-k, :-k] = axes[:, moved]
        fixed = np.einsum("ij,jk->ik", null, axes[:, ~moved]) if moved.any() else null
        changing = np.einsum("ij,jk->ik", both, chosen)
        found = fixed, changing, coefficients @ chosen, k, bool(decides)
        return cls(design, variable, compared, trials[:_CONSTANT_TRIALS], *found)

    @property
    def adjusts(self) -> bool:
        """Whether there is an L."""
        return self.changing.shape[1] > self.k

    def regressors(self, design: np.ndarray) -> np.ndarray | None:
        """L and T of a drawn design, orthogonal and of unit size; None if it has lost rank."""
        drawn = self.changing + np.einsum("ij,jk->ik", design - self.design, self.coefficients)
        found = extension(drawn, self.fixed, 10 * IN_SPAN)
        return found * np.sqrt(len(found)) if found.shape == drawn.shape else None

    def ties(self, regressors: np.ndarray, side: int) -> bool:
        """Whether a draw is the data over again or, for a two-sided test, their mirror image."""
        overlap = np.einsum("ij,ik->jk", regressors, self.changing) / np.sqrt(len(regressors))
        parts = overlap[: -self.k, : -self.k], overlap[-self.k :, -self.k :]
        same = len(overlap) - sum(np.square(part).sum() for part in parts) < 1e-10
        return bool(same and (not side or overlap[-1, -1] > 0))


def rebuilt(design: np.ndarray, variable: Variable, sources: np.ndarray) -> np.ndarray:
    """For each row of ``sources``, the design in which subject i has the values of sources[i].

    A subject for whom the formula then has no value, as log(age - onset) may not, keeps their row.
    """
    designs, columns = np.tile(design, (len(sources), 1, 1)), variable.columns
    if variable.rebuild is None:
        designs[:, :, columns] = design[:, columns][sources]
    else:
        found = variable.rebuild(sources)[:, :, columns]
        defined = np.isfinite(found).all(axis=2, keepdims=True)
        designs[:, :, columns] = np.where(defined, found, design[:, columns])
    return designs


def _compared(variable: Variable, basis: np.ndarray, k: int) -> np.ndarray:
    """Of a factor's levels, those without which the last k of ``basis`` cannot be estimated."""

    def estimable(rows: np.ndarray) -> bool:
        null = extension(basis[rows, :-k], basis[rows, :0], IN_SPAN)
        return extension(basis[rows, -k:], null, IN_SPAN).shape[1] == k

    codes = variable.values[:, 0]
    if variable.factors == (True,) and len(levels := np.unique(codes)) > 2:
        needed = np.isin(codes, [level for level in levels if not estimable(codes != level)])
        if len(np.unique(codes[needed])) > 1 and estimable(needed):
            return needed
    return np.ones(len(codes), bool)


def _trials(variable: Variable, compared: np.ndarray) -> np.ndarray:
    """Sources that give everyone one value, for values over the whole range; then permuted ones."""
    members, generator = np.flatnonzero(compared), np.random.default_rng(0)
    ordered = members[np.lexsort(variable.values[members].T)]
    places = np.linspace(0, len(members) - 1, _CONSTANT_TRIALS).astype(int)
    trials = np.tile(np.arange(len(compared)), (_CONSTANT_TRIALS + 2, 1))
    trials[:_CONSTANT_TRIALS, members] = ordered[places, None]
    trials[_CONSTANT_TRIALS:, members] = [generator.permutation(members) for _ in range(2)]
    return trials
