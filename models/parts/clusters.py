"""The two-parameter stick-breaking process, and effects drawn from it."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.guards import ROUNDING, TINY
from ..specification import Tensor
from .context import length, prior, snapshot
from .likelihood import StratumLikelihood
from .mixture import NormalMixture
from .reparameterisations import Affine, combined
from .snapshots import Snapshot
from .variables import defined, normal_density, normal_effects

_LEAST_BREAK = 1e-15
"""Keeps a drawn break off 0 and 1, which have no finite logit."""


def logit_beta_draw(a: Tensor, b: Tensor, size: tuple[Tensor, ...] | None = None) -> Tensor:
    """A forward draw of a beta variable's logit."""
    return pm.math.logit(pm.Beta.dist(a, b, size=size).clip(_LEAST_BREAK, 1 - _LEAST_BREAK))


def logit_beta_density(value: Tensor, a: Tensor, b: Tensor) -> Tensor:
    """The log-density of a beta variable's logit."""
    return a * value - (a + b) * pt.softplus(value) - pt.special.betaln(a, b)


class _ScaledBreak(Affine):
    """Stretches the logit's upper tail, which falls like exp(-b x), to a common length."""

    arity = 1

    def backward(self, z: Tensor, *inputs: Tensor) -> Tensor:
        return pt.softplus(z) * inputs[-1] + pt.log(-pt.expm1(-pt.softplus(z) * inputs[-1]))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(pt.expm1(pt.softplus(value) / inputs[-1]))

    def log_jac_det(self, z: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(inputs[-1] / -pt.expm1(-pt.softplus(z) * inputs[-1])) - pt.softplus(-z)


def stick_breaking(clusters: int, scale: Tensor) -> tuple[Tensor, Tensor]:
    """Pitman-Yor weights and their normal atoms. The breaks v are held as logits."""
    model = pm.modelcontext(None)
    model.add_coords({"cluster": np.arange(clusters), "break": np.arange(clusters - 1)})
    delta1 = prior("delta1", pm.Uniform.dist(0, 0.5))
    delta2 = prior("delta2", pm.Uniform.dist(0.5, 1))
    a = 1 - delta1
    b = (1 - delta2) / delta2 + snapshot("earlier_breaks", np.arange(clusters - 1.0)) * delta1
    draw = logit_beta_draw(a, b)
    transform = _ScaledBreak(), 1 / b
    logits = defined("v_logit", draw, logit_beta_density, [a, b], transform, dims="break")
    left = pt.concatenate([[0.0], pt.cumsum(-pt.softplus(logits))])
    stick = pt.exp(left + pt.concatenate([-pt.softplus(-logits), [0.0]]))
    unseen = pt.zeros((Snapshot(length("cluster"))(),))
    atom = normal_effects("atom", 0.0, scale, unseen, unseen, "cluster")
    return pm.Deterministic("stick", stick, dims="cluster"), atom


def _mixture_density(
    value: Tensor, base: Tensor, scale: Tensor, stick: Tensor, atom: Tensor
) -> Tensor:
    return NormalMixture()(value - base, scale, stick, atom)


def clustered_effects(
    name: str,
    base: Tensor,
    scale: Tensor,
    stick: Tensor,
    atom: Tensor,
    centre: Tensor,
    variance: Tensor,
    evidence: StratumLikelihood,
) -> Tensor:
    """mu_g ~ sum_s stick_s N(base_g + atom_s, scale^2), a mixture of this centre and variance."""
    means, precision = evidence.terms()
    transform = Affine(), *combined(base + centre, 1 / variance, precision * means, precision)
    draw = pm.Normal.dist(base + atom[pm.Categorical.dist(stick, size=base.shape)], scale)
    return defined(
        name, draw, _mixture_density, [base, scale, stick, atom], transform, dims="stratum"
    )


def require_clusters(least: int, gaps: Tensor, scale: Tensor, stick: Tensor, atom: Tensor) -> None:
    """Condition on the strata's labels, which are summed out, taking 2 or 3 values at least."""
    densities = normal_density(gaps[:, None], atom, scale) + pt.log(stick + TINY)
    chances = pt.special.softmax(densities, axis=1) + TINY
    all_alike = pt.exp(pt.log(chances).sum(axis=0)).sum()
    too_few = all_alike
    if least == 3:
        within_pair = pt.exp(pt.log(chances[:, :, None] + chances[:, None]).sum(axis=0))
        later = pt.arange(stick.shape[0])[:, None] < pt.arange(stick.shape[0])
        # Each single cluster lies in all but one of the others' pairs too.
        too_few = (within_pair * later).sum() - (stick.shape[0] - 2) * all_alike
    pm.Potential("enough_clusters", pt.log(pt.maximum(1 - too_few, ROUNDING)))
