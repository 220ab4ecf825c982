"""Dirichlet priors and Dirichlet-multinomial counts, which may be fractional."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.arrays import Array
from ...data.guards import TINY
from ..specification import Tensor
from .clusters import logit_beta_density, logit_beta_draw
from .context import constant, length, override, prior
from .reparameterisations import Affine
from .variables import defined


def concentration(name: str) -> Tensor:
    """A positive parameter with density 1 / (1 + x)^2, so that its log is standard logistic."""
    if override(name) is not None:
        return prior(name, None)
    return pm.Deterministic(name, pt.exp(pm.Logistic(f"log_{name}", 0, 1)))


def overall_shares(name: str, categories: int, ordered: bool) -> Tensor:
    """Uniform on the simplex, or on the part of it where the shares fall from first to last."""
    if not ordered:
        return prior(name, pm.Dirichlet.dist(np.ones(categories)), "category")
    # The ordered part is itself a simplex, with corners (1, 0, ...), (1/2, 1/2, 0, ...) and so on.
    corners = np.triu(np.ones((categories, categories))) / np.arange(1, categories + 1)
    mix = pm.Dirichlet(f"{name}_corner", np.ones(categories), dims="category")
    return pm.Deterministic(name, corners @ mix, dims="category")


def _later(values: Tensor) -> Tensor:
    """The sum of the categories after each one."""
    return pt.cumsum(values[..., ::-1], axis=-1)[..., ::-1][..., 1:]


def area_shares(name: str, alpha: Tensor, counts: Tensor) -> Tensor:
    """Dirichlet(alpha) for each area, as independent beta breaks centred on these counts."""
    model = pm.modelcontext(None)
    model.add_coord("break", np.arange(len(model.coords["category"]) - 1))
    a = alpha[:-1]
    b = _later(alpha)
    seen_a = a + counts[:, :-1]
    seen_b = b + _later(counts)
    spread = pt.sqrt(1 / seen_a + 1 / seen_b + 1 / seen_a**2 + 1 / seen_b**2)
    draw = logit_beta_draw(a, b, (length("area"), length("break")))
    transform = Affine(), pt.log(seen_a / seen_b), spread
    logits = defined(
        f"{name}_logit", draw, logit_beta_density, [a, b], transform, dims=("area", "break")
    )
    edge = pt.zeros((logits.shape[0], 1))
    left = pt.concatenate([edge, pt.cumsum(-pt.softplus(logits), axis=1)], axis=1)
    shares = pt.exp(left + pt.concatenate([-pt.softplus(-logits), edge], axis=1))
    return pm.Deterministic(name, shares, dims=("area", "category"))


def _dirichlet_multinomial(counts: Tensor, alpha: Tensor) -> Tensor:
    total = alpha.sum(axis=-1)
    size = counts.sum(axis=-1)
    by_cell = pt.gammaln(counts + alpha) - pt.gammaln(alpha) - pt.gammaln(counts + 1)
    return (
        by_cell.sum(axis=-1) + pt.gammaln(size + 1) + pt.gammaln(total) - pt.gammaln(size + total)
    )


def observed_counts(counts: Array, alpha: Tensor, dim: str) -> None:
    """Rows of counts, each multinomial with its own Dirichlet(alpha) proportions integrated out."""
    y = constant("outcome", counts, (dim, "category"))
    alpha = pt.maximum(alpha, TINY) + pt.zeros_like(y)
    draw = pm.DirichletMultinomial.dist(pt.round(y.sum(axis=1)), alpha).astype("float64")
    defined(
        "y", draw, _dirichlet_multinomial, [alpha], dims=(dim, "category"), observed=y, joint=True
    )


def tallied_counts(counts: Array, area: Array, alpha: Tensor) -> Tensor:
    """Their log-likelihood up to a constant, with each distinct count in an area taken once."""
    rows, columns = np.nonzero(counts)
    cells, repeats = np.unique(
        np.column_stack([area[rows] * counts.shape[1] + columns, counts[rows, columns]]),
        axis=0,
        return_counts=True,
    )
    cell_alpha = pt.maximum(alpha.ravel()[constant("tally_cell", cells[:, 0].astype(int))], TINY)
    by_cell = pt.gammaln(constant("tally_count", cells[:, 1]) + cell_alpha) - pt.gammaln(cell_alpha)
    sizes, homes = np.unique(counts.sum(axis=1), return_counts=True)
    total = alpha[0].sum()
    whole = pt.gammaln(total) - pt.gammaln(constant("tally_size", sizes) + total)
    of_cells = (constant("tally_repeats", repeats * 1.0) * by_cell).sum()
    of_homes = (constant("tally_homes", homes * 1.0) * whole).sum()
    return of_cells + of_homes
