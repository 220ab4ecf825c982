"""Condition draws of the truth on measurements of it, by Matheron's rule.

Given the scales everything is taken as normal on the link's scale, with the measurements
linearised at the posterior's centre. The scales are resampled by the measurements' likelihood.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.linalg import splu, svds
from scipy.special import softmax

from ...data.arrays import Array
from .law import Law
from .unobserved import Unobserved

_PARTICLES = 200
_MOST_FACTORS = 20


@dataclass(frozen=True)
class Measurements:
    """Estimates of weighted means of the areas' true means."""

    weights: sparse.csr_array
    values: Array
    variances: Array
    shared_error: Array
    """The SD of an error that the rows have in common, beside their own; or a column for each."""
    of_residuals: bool = False
    """Whether they are regression estimates from the reference. Such an estimate moves with the
    drawn composition, and so says nothing of it; and its variances are per `Link.variance`."""

    @classmethod
    def joined(cls, parts: Sequence["Measurements"]) -> "Measurements":
        """All their rows. Each part's common error stays its own."""
        shared = block_diag(*(own.shared_error.reshape(len(own.values), -1) for own in parts))
        kept = np.flatnonzero(shared.any(axis=0))
        return cls(
            sparse.csr_array(sparse.vstack([own.weights for own in parts])),
            np.concatenate([own.values for own in parts]),
            np.concatenate([own.variances for own in parts]),
            shared[:, kept if len(kept) else [0]],
            parts[0].of_residuals,
        )


@dataclass(frozen=True)
class Covariance:
    """diag(own) + factors' factors."""

    own: Array
    factors: Array

    @classmethod
    def of(cls, errors: Array) -> "Covariance":
        """From the leading principal components of these centred draws."""
        sds, rank = errors.std(axis=0), min(_MOST_FACTORS, errors.shape[1], len(errors) // 10)
        if not (sds.any() and rank):
            return cls(sds**2, np.zeros((0, len(sds))))
        standard = errors / (np.where(sds > 0, sds, 1) * np.sqrt(len(errors)))
        if min(standard.shape) > 10 * rank:
            _, values, vectors = svds(standard, rank, tol=1e-3, rng=0)
        else:
            _, values, vectors = np.linalg.svd(standard, full_matrices=False)
        factors = values[:rank, None] * vectors[:rank] * sds
        return cls(np.maximum(sds**2 - (factors**2).sum(axis=0), 1e-3 * sds**2), factors)


@dataclass(frozen=True)
class Linearised:
    """The measurements as linear in the shift, in units of the link."""

    slopes: sparse.csr_array
    of_residuals: Array
    values: Array
    variances: Array
    shared_error: Array
    """A column for each."""
    reach: sparse.csr_array
    """The slopes times the correlation of the areas' own biases."""

    @classmethod
    def of(
        cls, given: Sequence[Measurements], survey: Unobserved, shift: Array, law: Law
    ) -> "Linearised":
        """At this shift."""
        weights, values, variances, shared, _ = vars(Measurements.joined(given)).values()
        residual = np.concatenate([np.full(len(own.values), own.of_residuals) for own in given])
        means, slopes = survey.tangent(shift)
        spread = np.where(residual, survey.link.variance(weights @ means), 1.0)
        # Rows on one scale keep the factorisation stable. A fully sampled area's row says nothing.
        scale = weights @ slopes
        scale = np.where(scale > 1e-9 * scale.max(), 1 / (scale + 1e-300), 0.0)
        slopes = sparse.csr_array(weights * slopes * scale[:, None])
        values = scale * (values - weights @ means) + slopes @ shift
        variances = np.where(scale > 0, variances * spread * scale**2 + 1e-12, 1.0)
        shared, reach = shared * (np.sqrt(spread) * scale)[:, None], slopes
        if (root := law.own_root) is not None:
            reach = slopes @ sparse.kron(sparse.eye_array(len(shift) // len(root)), root @ root.T)
        return cls(slopes, residual, values, variances, shared, sparse.csr_array(reach))

    def errors(self, draws: int, rng: np.random.Generator) -> Array:
        """Draws of the measurements' own errors."""
        own = rng.normal(0, np.sqrt(self.variances), (draws, len(self.values)))
        return own + rng.standard_normal((draws, self.shared_error.shape[1])) @ self.shared_error.T


class Gain:
    """The regression of the truth on the measurements, for one draw of the scales."""

    def __init__(
        self, law: Law, rows: Linearised, sampling: Covariance, composition: Covariance
    ) -> None:
        self.law, self.rows, slopes = law, rows, rows.slopes
        kept = 1 - law.pulls[0, 0]
        self.cross = slopes * (kept**2 * sampling.own) + law.own_sd.item() ** 2 * rows.reach
        base = self.cross @ slopes.T + sparse.diags_array(rows.variances)
        if composition.own.any():
            reach = slopes * (kept - rows.of_residuals)[:, None]
            base += (reach * composition.own) @ reach.T
            self.cross += reach * (kept * composition.own)
        factors = np.vstack([composition.factors, sampling.factors])
        self.factors = np.vstack(
            [
                factors - law.pulled(factors),
                law.regional_sd * law.regions,
                law.sds[0, 1:, None] * law.patterns,
                np.zeros((rows.shared_error.shape[1], len(law.gap))),
            ]
        )
        self.loadings = slopes @ self.factors.T
        self.loadings[:, -rows.shared_error.shape[1] :] = rows.shared_error
        self.loadings[:, : len(composition.factors)] -= self.of_composition(composition.factors).T
        self.base = splu(sparse.csc_array(base), permc_spec="NATURAL", diag_pivot_thresh=0)
        self.solved = self.base.solve(self.loadings)
        self.inner = np.eye(len(self.factors)) + self.loadings.T @ self.solved

    def measured(self, shifts: Array) -> Array:
        """What these shifts add to the measured means."""
        return (self.rows.slopes @ shifts.T).T

    def of_composition(self, errors: Array) -> Array:
        """What these errors of composition add to the measurements themselves."""
        return self.measured(errors) * self.rows.of_residuals

    def _weighed(self, surprises: Array) -> Array:
        """By the inverse of their covariance, through Woodbury's identity."""
        inner = np.linalg.solve(self.inner, self.solved.T @ surprises.T)
        return self.base.solve(surprises.T) - self.solved @ inner

    def conditioned(self, shifts: Array, values: Array | float) -> Array:
        """Draws of the shift, moved towards draws of the measurements."""
        weighed = self._weighed(values - self.measured(shifts))
        return shifts + (self.cross.T @ weighed).T + (weighed.T @ self.loadings) @ self.factors

    @cached_property
    def _start(self) -> Array:
        return -self.law.pulled(self.law.gap[None])

    def centre(self) -> Array:
        """The shift's posterior mean."""
        return self.conditioned(self._start, self.rows.values)[0]

    def log_likelihood(self) -> float:
        """Of the measurements, up to a constant."""
        surprise = self.rows.values - self.measured(self._start)
        log_det = np.log(np.abs(self.base.U.diagonal())).sum() + np.linalg.slogdet(self.inner)[1]
        return float(-(log_det + (surprise @ self._weighed(surprise)).item()) / 2)


@dataclass(frozen=True)
class Update:
    """A survey, with the covariances of its two kinds of error, and measurements of the truth."""

    survey: Unobserved
    sampling: Covariance
    composition: Covariance
    given: Sequence[Measurements]

    def gain(self, law: Law, rows: Linearised) -> Gain:
        """For a law with one draw of the scales."""
        return Gain(law, rows, self.sampling, self.composition)

    def linearised(self, law: Law) -> Linearised:
        """At the posterior's centre under one draw of the scales, by Gauss-Newton steps."""
        shift, longest = np.zeros(len(law.gap)), self.survey.link.longest_step
        for _ in range(20):
            rows = Linearised.of(self.given, self.survey, shift, law)
            step = (self.gain(law, rows).centre() - shift).clip(-longest, longest)
            if np.abs(step).max() < 1e-3:
                break
            shift += step
        return rows

    def resampled(self, law: Law, rng: np.random.Generator) -> tuple[Law, Linearised]:
        """Posterior draws of the scales, and the measurements linearised under typical ones.

        The overall level tells of the patterns' scales, and the areas' differences of their own.
        So each is weighted with the other held typical, and a surprise in one cannot thin both.
        """
        size = min(_PARTICLES, len(law.sds))
        # Evenly spread over the sorted scales, so that a few hundred hold the tails.
        places = ((np.arange(size) + 0.5) * len(law.sds) / size).astype(int)
        own, shared = (np.argsort(scales)[places] for scales in law.scales.T)

        def typical(draws: Array) -> list[int]:
            return [draws[size // 2]]

        def weighted(draws: Array, laws: list[Law]) -> Array:
            weights = softmax([self.gain(each, rows).log_likelihood() for each in laws])
            steps = (np.arange(size) + rng.random()) / size
            return draws[np.searchsorted(np.cumsum(weights)[:-1], steps)]

        rows = self.linearised(law.take(typical(own), typical(shared)))
        if law.scales[:, 1].any():
            shared = weighted(shared, [law.take(typical(own), [k]) for k in shared])
        if law.scales[:, 0].any():
            own = weighted(own, [law.take([k], typical(shared)) for k in own])
        rows = self.linearised(law.take(typical(own), typical(shared)))
        return law.take(own, rng.permutation(shared)), rows
