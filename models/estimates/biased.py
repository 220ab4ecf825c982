"""A fit's predictor with the bias drawn too: the areas' from the fit, and the subgroups' here."""

from dataclasses import replace

import numpy as np

from ...data.arrays import Array
from ..bias.layers import walk_root
from ..population.poststratify import Subgroups
from ..prediction import Predictor
from ..result import Result
from ..saving.record import flat


def with_bias(
    result: Result, predictor: Predictor, subgroups: Subgroups | None, seed: int
) -> Predictor | None:
    """None where the fit has no bias, or one that is known to be zero."""
    group = result.total_error
    if group is None or not result.allows_for_bias:
        return None
    draws = {
        name: flat(group[name]) for name in ("area_mean", "shift", "area_size") if name in group
    }
    if subgroups is not None:
        draws["subgroup_shift"] = subgroup_biases(result, subgroups, seed)
    return replace(predictor, draws={**predictor.draws, **draws})


def kinds_of_draws(
    result: Result, predictor: Predictor, subgroups: Subgroups | None, seed: int
) -> list[Predictor]:
    """The predictor, and then any with the bias drawn."""
    biased = with_bias(result, predictor, subgroups, seed)
    return [predictor] if biased is None else [predictor, biased]


def subgroup_biases(result: Result, subgroups: Subgroups, seed: int) -> Array:
    """As (draw, subgroup, any wave, stage). They persist over the waves as an area's own does."""
    assert result.total_error is not None
    scale, predictor = result.total_error.attrs["subgroup_bias"], result.predictor
    waves, stages = result.data.waves, predictor.bias_stages
    root = np.ones((1, 1))
    if waves:
        root = walk_root(waves.times, result.settings["persistence"][1])
    independent = [
        subgroups.biases(scale, len(predictor), seed + stage, root) for stage in range(len(stages))
    ]
    biases = np.stack(independent, axis=-1) @ stages.root.T
    return biases if waves else biases[:, :, 0]
