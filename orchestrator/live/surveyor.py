"""Tells each agent what its own radio and instruments would: its input, and whom it can hear. No I/O."""

from collections.abc import Iterable

from ...broker.messages import Surroundings
from ..network import Arcs
from ..scenario import Experiment
from ..scenario.timeline import Passage


class Surveyor:
    """Its answers travel with a round's scores, so every change happens in the same round as in the simulator."""

    def __init__(self, experiment: Experiment) -> None:
        self._network = experiment.network
        self._timeline = experiment.timeline
        self._initial = experiment.initial_values(range(1))
        self.needed = self._timeline.changes

    def inject(self, passages: Iterable[tuple[int, int, bool]]) -> None:
        """Take all that an operator has had join or leave so far."""
        agents = range(len(self._network.names))
        self._timeline = self._timeline.with_injected(Passage(*passage) for passage in passages if passage[1] in agents)
        self.needed = self._timeline.changes

    def surroundings(self, agent: int, round: int) -> Surroundings:
        timeline, network = self._timeline, self._network
        coming = None if timeline.series is None else timeline.inputs(round + 1, self._initial)[0, agent].tolist()
        if not timeline.changes_links:
            return Surroundings(input=coming)
        span, away = network.arcs.span(agent), timeline.away(round)
        arcs = Arcs(network.arcs.observer[span], network.arcs.neighbor[span])
        out_of_reach = arcs.neighbor[~timeline.in_reach(round, away, arcs)]
        return Surroundings(
            input=coming,
            out_of_reach=[network.names[neighbor] for neighbor in out_of_reach],
            gone=[network.names[neighbor] for neighbor in out_of_reach if away[agent] or away[neighbor]],
            away=bool(away[agent]),
        )
