"""Links whose weight under `admm` is a matrix that follows the curvature of the fleet's least-squares costs.

One number cannot suit features of unlike size: what ties the values along one axis freezes them along another. With a
matrix W for rho, the iteration is the same in any linear coordinates, so neither units nor correlations matter.

A testbed gives every agent the fleet's mean curvature. A robot learns it: with each value it sends its estimate M_i,

    M_i  <- a fifth of its own cost's curvature + four fifths of the mean of M_i and its active neighbors' M_j
    W_ij <- (M_i + M_j) / 2, times the lower of the two ends' `rho_factor`

A link with an end that sends none is plain: W is rho in every coordinate.

Cutting one coordinate of a flow would throw the values far off along a soft axis. So the rules that shrink flows work
along the axes in which W is round, or on a flow as a whole.
"""

import numpy as np

from ..arrays import Flags, Floats, Indices, smaller, some
from ..links import Links
from ..quadratics import root_of, squared, times, transposed
from .flow import FORGETTING, MOST_WEAKENING, Limits

_OWN_PART = 0.2
_WORTH_LEARNING = 0.02  # A smaller relative change is left out, so that the weights come to rest.
_FLOOR = 1e-7  # Of each column of a root, so that it has an inverse.
_LEAST_ENTRY = 1e-30
_LONGEST_MEMORY = 100  # A link that is weakened more than this stays empty no longer for it.
_MAX_FLOW = 1e200  # Of a claim, so that it stays finite along any axes.


def learned(own: Floats, estimate: Floats, claims: Floats, most: float) -> Floats:
    """The next M_i, from the roots of the agent's `own` curvature and its active neighbors' `claims`."""
    roots = np.concatenate([estimate[None], _capped(claims[claims.any(axis=(1, 2))], most)])
    others = roots.reshape(-1, len(own)) * ((1 - _OWN_PART) / len(roots)) ** 0.5
    mixed = root_of(_OWN_PART**0.5 * own, others)
    ratios = np.linalg.svd(_floored(mixed) @ np.linalg.inv(_floored(estimate)), compute_uv=False)
    return mixed if np.abs(ratios**2 - 1).max() > _WORTH_LEARNING else estimate


class CurvedLinks:
    """Until `reweigh` is called, every link has the weight whose `root` is given."""

    def __init__(self, links: Links, root: Floats) -> None:
        self._links = links
        self.curved = np.ones((len(links), 1), dtype=np.bool_)
        self._strengths = np.zeros((0, *root.shape))
        """The roots of the largest weights under which the flows have grown."""
        self._take(_floored(root[None]))

    def reweigh(
        self, estimate: Floats, claims: Floats, factors: Floats, rhos: Floats, most: Floats, moving: Flags
    ) -> Flags:
        """For one agent. `rhos` are for plain links, and `most` limits each link. Returns those that have weakened."""
        self.curved = np.reshape(claims.any(axis=(1, 2)) & estimate.any(), (-1, 1))
        sums = root_of(np.broadcast_to(estimate, claims.shape), claims)
        means = _floored(_capped(np.sqrt(factors / 2)[..., None] * sums, most))
        self._take(np.where(self.curved[..., None], means, rhos[..., None] ** 0.5 * np.eye(len(estimate))))
        strengths = self._strengths if len(self._strengths) else np.zeros(claims.shape)
        _, ratios, axes = np.linalg.svd(strengths @ transposed(self._whitening))
        weakened = moving & (ratios[:, 0] ** 2 > MOST_WEAKENING)
        ratios[weakened] = np.minimum(ratios[weakened] * FORGETTING**0.5, _LONGEST_MEMORY**0.5)
        grown = np.maximum(ratios, 1)[..., None] * axes @ self.roots
        self._strengths = np.where(moving[:, None, None], grown, strengths)
        return weakened

    def rewired(self, links: Links, sources: Indices) -> "CurvedLinks":
        """For one agent, whose link k was link `sources[k]`, or is new if that is -1."""
        new = CurvedLinks(links, np.eye(self.roots.shape[-1]))
        if len(self._strengths):
            new._strengths = self._strengths[sources] * (sources >= 0)[:, None, None]
        return new

    def pulls(self, gaps: Floats) -> Floats:
        return times(self._transposed, times(self.roots, gaps))

    def confirmed(self, flows: Floats, claims: Floats) -> Floats:
        """`smaller` along the axes in which each link's weight is round."""
        if not some((differences := claims.clip(-_MAX_FLOW, _MAX_FLOW) - flows) != 0):
            return flows
        ours = times(self._whitening, flows)
        return flows + times(self._transposed, smaller(ours, ours + times(self._whitening, differences)) - ours)

    def within(self, flows: Floats, limits: Limits) -> Floats:
        """Each flow scaled down as a whole, until it fits."""
        return flows if limits is None else (flows * self._fitting(flows, limits)).clip(*limits)

    def ties(self, slack: Floats, anchored: Flags, limits: Limits) -> tuple[Floats, Floats]:
        """The pull of each link's midpoint, which is `slack` away, and how stiffly each agent is held by them all.

        A tie that would pull with more than the budget is softened, or the value could move only at the budget's pace.
        """
        pulls, parts = 2 * self.pulls(slack), anchored[:, None].astype(np.float64)
        if limits:
            parts = parts * self._fitting(pulls, limits)
        links, size = self._links, slack.shape[1]
        if len(self._weights) == 1:
            return parts * pulls, links.sum(2 * parts)[..., None] * self._weights
        return parts * pulls, (2 * parts[..., None] * self._weights).sum(axis=0).reshape(1, size, size)

    def _fitting(self, flows: Floats, limits: tuple[Floats, Floats]) -> Floats:
        """The part of each flow that fits, rounded up so that clipping ends exactly on a limit. 1 on a plain link."""
        limit = np.where(flows > 0, limits[1], limits[0])
        parts = np.divide(limit * (1 + 1e-15), flows, out=np.ones(flows.shape), where=np.abs(flows) > np.abs(limit))
        return np.where(self.curved, parts.min(axis=1, keepdims=True), 1)

    def _take(self, roots: Floats) -> None:
        self.roots, self._transposed, self._weights = roots, transposed(roots), squared(roots)
        self._whitening = transposed(np.linalg.inv(roots).astype(np.float64))


def _floored(roots: Floats) -> Floats:
    sizes = _FLOOR * np.linalg.norm(roots, axis=-2, keepdims=True) + _LEAST_ENTRY
    return root_of(roots, sizes * np.eye(roots.shape[-1]))


def _capped(roots: Floats, most: Floats | float) -> Floats:
    """Scaled down to a mean curvature of at most `most`."""
    sizes = np.square(roots).sum(axis=(1, 2))[:, None] / roots.shape[-1]
    return roots * np.sqrt(most / np.maximum(sizes, most))[..., None]
