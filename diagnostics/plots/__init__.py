"""Plots. Each function returns its Matplotlib figure."""

from .chains import ranks, traces
from .checks import against_direct, pareto_k, precision_gain, predictive_check, shrinkage
from .elections import seats, winners
from .layers import shares, trends
from .maps import choropleth
from .preparation import covariate_balance, neighbor_graph, overlap, weights
from .residuals import area_effects, residuals
from .results import against_truth, cluster_matrix, estimates, sensitivity_curves

__all__ = [
    "against_direct",
    "against_truth",
    "area_effects",
    "choropleth",
    "cluster_matrix",
    "covariate_balance",
    "estimates",
    "neighbor_graph",
    "overlap",
    "pareto_k",
    "precision_gain",
    "predictive_check",
    "ranks",
    "residuals",
    "seats",
    "sensitivity_curves",
    "shares",
    "shrinkage",
    "traces",
    "trends",
    "weights",
    "winners",
]
