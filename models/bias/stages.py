"""An area's estimates as the questions that a bias acts on: one mean, or a run of choices."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...data.arrays import Array
from ...data.guards import ROUNDING, TINY
from ...data.prepared.base import Prepared
from ...data.prepared.survey import SurveyData
from ..families.categorical import (
    YES_FIRST,
    new_answers,
    previous_shares,
    settled_chances,
    stopping_chances,
)
from ..families.links import Link

_LEAST_SHARE = 1e-6
"""Gives an answer that nobody is expected to give some sampling variance."""


@dataclass(frozen=True)
class Stages:
    """A mean is its own only stage. Arrays end in (area, any other axis, estimate or stage)."""

    root: Array
    """The Cholesky factor of the covariance of the stages' biases, for a scale of 1."""
    settled: Array | None = field(default=None, kw_only=True)
    """As (area, 1, stage): its mean where the answers that exist leave no choice, and else NaN."""

    @staticmethod
    def of_one_mean(data: Prepared) -> "Stages":
        """For an outcome with no categories."""
        if data.available is None:
            return ONE_MEAN
        return replace(ONE_MEAN, settled=settled_chances(data.available, YES_FIRST)[:, None])

    @property
    def estimates(self) -> int:
        """How many the stages make."""
        return 1

    def __len__(self) -> int:
        return len(self.root)

    @property
    def is_open(self) -> Array:
        """Where a stage is a real choice, which a bias can move."""
        return np.ones((1, 1, 1), bool) if self.settled is None else np.isnan(self.settled)

    def with_settled(self, stage_means: Array) -> Array:
        """With the only possible value wherever a stage has one."""
        if self.settled is None:
            return stage_means
        return np.where(self.is_open, stage_means, self.settled)

    def _with_placeholders(self, stage_means: Array) -> Array:
        """A settled stage has no finite link, so it holds a constant that has one."""
        return stage_means if self.settled is None else np.where(self.is_open, stage_means, 0.5)

    def split(self, means: Array) -> Array:
        """The stages' means."""
        return self._with_placeholders(means)

    def joined(self, stage_means: Array) -> Array:
        """The estimates that those give."""
        return self.with_settled(stage_means)

    def balanced(self, means: Array) -> Array:
        """Estimates that were moved one by one, made consistent with each other."""
        return self.with_settled(means)

    def stopping_and_reaching(
        self, parts: Array, whole: Array | float = 1.0
    ) -> tuple[Array, Array]:
        """For each stage, the part of a whole that says yes to it, and the part that is asked."""
        return parts, whole * np.ones(parts.shape)

    def link_slopes(self, stage_means: Array) -> Array:
        """Of each estimate's link in each stage's, as (..., estimate, stage)."""
        return np.ones((*stage_means.shape, 1)) * self.is_open[..., None]

    def link_shift(self, link: Link, values: Array, shift: Array) -> Array:
        """What a shift of the stages' links from these values adds to the estimates' links."""
        return shift * self.is_open

    def unit_variance(self, link: Link, means: Array) -> Array:
        """That of one unit's outcome, up to a factor, if the estimates are taken as independent."""
        return link.variance(means)

    def previous(self, data: SurveyData) -> Array:
        """The stages' previous means in each area, or NaN."""
        assert data.previous is not None
        return np.where(self.is_open[:, 0], data.previous[:, None], np.nan)


ONE_MEAN = Stages(np.ones((1, 1)))


@dataclass(frozen=True)
class Choices(Stages):
    """Stage k is the share of the kth answer among those who give no earlier one."""

    order: Array
    available: Array | None = None
    """As (area, 1, answer)."""

    @classmethod
    def of(cls, data: SurveyData, is_ordinal: bool) -> "Choices":
        """New answers come first, and those with an unknown previous share last.

        So the stages between have previous values. Otherwise the commoner come before the rarer.
        """
        counts = data.sample_totals.reshape(-1, len(data.categories)).sum(axis=0)
        is_unknown = np.zeros(len(counts)) if data.previous is None else np.isnan(data.previous[0])
        # The labels break a tie, so that the order in which they were listed plays no part.
        keys = [np.array(data.categories, str), -counts, is_unknown, ~new_answers(data)]
        choices = cls(np.eye(len(counts) - 1), np.lexsort(keys))
        if is_ordinal:
            shares = (counts + 0.5) / (counts + 0.5).sum()
            slopes = choices.link_slopes(choices.split(shares[None, None]))[0, 0]
            to_stages = np.linalg.pinv((shares * (1 - shares))[:, None] * slopes)
            covariance = to_stages @ ordinal_covariance(shares) @ to_stages.T
            choices = replace(choices, root=np.linalg.cholesky(covariance))
        if data.available is None:
            return choices
        settled = settled_chances(data.available, choices.order)
        return replace(choices, settled=settled[:, None], available=data.available[:, None])

    @property
    def estimates(self) -> int:
        return len(self.order)

    def split(self, means: Array) -> Array:
        return self._with_placeholders(stopping_chances(means + TINY, self.order))

    def joined(self, stage_means: Array) -> Array:
        stage_means = self.with_settled(stage_means)
        shares = np.empty((*stage_means.shape[:-1], self.estimates))
        left = 1.0
        for stage, answer in enumerate(self.order[:-1]):
            shares[..., answer] = left * stage_means[..., stage]
            left = left * (1 - stage_means[..., stage])
        shares[..., self.order[-1]] = left
        return shares

    def balanced(self, means: Array) -> Array:
        means = means + TINY
        if self.available is not None:
            means *= self.available
        return means / means.sum(axis=-1, keepdims=True)

    def stopping_and_reaching(
        self, parts: Array, whole: Array | float = 1.0
    ) -> tuple[Array, Array]:
        ordered = parts[..., self.order]
        return ordered[..., :-1], np.cumsum(ordered[..., ::-1], axis=-1)[..., :0:-1]

    def link_slopes(self, stage_means: Array) -> Array:
        place = np.argsort(self.order)[:, None]
        stage = np.arange(len(self))
        of_logs = (place == stage) - (place >= stage) * stage_means[..., None, :]
        of_logs = of_logs * self.is_open[..., None, :]
        if self.available is not None:
            of_logs *= self.available[..., None]
        return of_logs / np.maximum(1 - self.joined(stage_means), ROUNDING)[..., None]

    def link_shift(self, link: Link, values: Array, shift: Array) -> Array:
        before = self.joined(link.inverse(values))
        after = self.joined(link.inverse(values + shift))
        return link(after) - link(before)

    def unit_variance(self, link: Link, means: Array) -> Array:
        # Independent Poisson counts with a known sum are multinomial.
        return np.maximum(means, _LEAST_SHARE)

    def previous(self, data: SurveyData) -> Array:
        assert data.previous is not None
        known = np.count_nonzero(~np.isnan(data.previous[0]))
        chances = stopping_chances(previous_shares(data), self.order)
        return np.where((np.arange(len(self)) < known) & self.is_open[:, 0], chances, np.nan)


def ordinal_covariance(shares: Array) -> Array:
    """Of the biases in the shares of ordered answers. It is the same from either end.

    Each answer, and each cut of the scale in two, has a bias of SD 1 in its logit. That fixes the
    correlation of neighbouring cuts, and the cuts form a Markov chain.
    """
    below = np.cumsum(shares)[:-1]
    cut_sds = below * (1 - below)
    answer_sds = (shares * (1 - shares))[1:-1]
    lower = cut_sds[:-1]
    upper = cut_sds[1:]
    neighbours = (lower**2 + upper**2 - answer_sds**2) / (2 * lower * upper)
    correlation = np.eye(len(below))
    for cut, with_last in enumerate(neighbours, 1):
        correlation[cut, :cut] = correlation[:cut, cut] = with_last * correlation[cut - 1, :cut]
    to_shares = (np.eye(len(shares), len(below)) - np.eye(len(shares), len(below), -1)) * cut_sds
    return to_shares @ correlation @ to_shares.T
