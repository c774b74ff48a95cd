"""Where moving agents are, and who is in radio range of whom."""

from dataclasses import dataclass

import numpy as np

from ..consensus.arrays import Flags, Floats, Indices


@dataclass(frozen=True)
class Motion:
    """Each agent goes straight on, and bounces off the sides of a rectangle.

    Unlike travel between random waypoints, this does not crowd the agents into the middle. And any round can be
    computed without those before it, so the simulator and a restarted trust service get the same bits.
    """

    starts: Floats
    """(agents, 2)."""
    velocities: Floats
    """(agents, 2), per round."""
    area: Floats
    """The lower left and the upper right corner."""
    radius: float

    def positions(self, round: int) -> Floats:
        corner, sides = self.area[0], self.area[1] - self.area[0]
        unfolded = self.starts - corner + round * self.velocities
        there_and_back = np.mod(unfolded, 2 * sides, out=np.zeros_like(unfolded), where=sides > 0)
        return corner + sides - np.abs(there_and_back - sides)

    def in_range(self, round: int, these: Indices, those: Indices) -> Flags:
        """For each pair of agents."""
        positions = self.positions(round)
        return np.hypot(*(positions[these] - positions[those]).T) <= self.radius
