"""Puts into words what an agent makes of each link, and why it may not be reaching the right value."""

from ...broker.messages import LinkStatus
from ...common.log import PacedLog
from ...common.troubles import Code, Trouble
from .context import Context
from .participant import Participant
from .peer import EXCLUDING, LinkState, Peer

_REASONS = {
    LinkState.BANNED: "it sent a value outside the range",
    LinkState.EXCLUDED: "its scores are too low",
    LinkState.ABSENT: "it is not a neighbor now",
    LinkState.SILENT: "no usable message arrives from it",
    LinkState.UNSCORED: "it has no fresh scores",
    LinkState.OBSERVING: "it has too few scores yet",
    LinkState.ONE_WAY: "it does not trust this agent",
}
_RETURNS = {
    LinkState.BANNED: "it was pardoned",
    LinkState.EXCLUDED: "its scores pass again",
    LinkState.ABSENT: "it is a neighbor again",
    LinkState.MISMATCHED: "its settings match",
    LinkState.SILENT: "its messages arrive",
    LinkState.UNSCORED: "it has fresh scores",
    LinkState.ONE_WAY: "it trusts this agent",
}
_IN_USE = {LinkState.ACTIVE, LinkState.OBSERVING}
_NEWS = {LinkState.ACTIVE, LinkState.BANNED, LinkState.EXCLUDED, LinkState.MISMATCHED}
_RARE_SCORES = "if they are only rare, raise protocol.patience"
_NO_SCORES = f"no scores are arriving, so no neighbor can be judged; {_RARE_SCORES}"
_ALL_WELL = "hears neighbors and scores, and has no other trouble"


class Diagnosis:
    def __init__(self, context: Context, participant: Participant) -> None:
        self._participant = participant
        self._peers = participant.peers
        self._roams = context.config.protocol.fade > 0
        self.lines = PacedLog(context.log)
        self.troubles: list[Trouble] = []

    @property
    def codes(self) -> list[str]:
        return list({trouble.code.value: None for trouble in self.troubles})

    @property
    def text(self) -> str | None:
        return "; ".join(trouble.text for trouble in self.troubles) or None

    def link_statuses(self) -> dict[str, LinkStatus]:
        update = self._participant.update
        flows = (
            update.link_offers()[1].tolist() if update.runs_free and update.reaches_nominal else [[]] * len(self._peers)
        )
        return {
            name: LinkStatus(state=peer.state.value, reason=_reason(peer), flow=flow if any(flow) else None)
            for (name, peer), flow in zip(self._peers.items(), flows, strict=True)
            if peer.state is not LinkState.ABSENT
        }

    def log_links(self, now: float) -> None:
        """Every new link passes through a few states on its way. Only those that last, or that are news, are logged."""
        for peer in self._peers.values():
            if peer.state is peer.announced or peer.state is LinkState.OBSERVING or peer.since is None:
                continue
            has_lasted = self._participant.round - peer.since >= peer.patience
            if has_lasted or peer.state in _NEWS or peer.announced is LinkState.ACTIVE:
                self._announce(peer, now)

    def review_troubles(self, others: list[Trouble], now: float, *, isolated: bool) -> bool:
        """Returns whether they have changed. `others` are those that the links do not show."""
        self.lines.catch_up(now)
        is_removed = any(trouble.code is Code.REMOVED for trouble in others)  # Which explains any lack of neighbors.
        troubles = others + ([] if is_removed else self._bad_links() + self._shortages(isolated=isolated))
        troubles.sort(key=lambda trouble: list(Code).index(trouble.code))
        if troubles == self.troubles:
            return False
        for trouble in troubles:
            if trouble not in self.troubles:
                self.lines.add((trouble.code,), trouble.text, now)
        if not troubles:
            self.lines.add((), _ALL_WELL, now)
        self.troubles = troubles
        return True

    def _announce(self, peer: Peer, now: float) -> None:
        earlier, peer.announced = peer.announced, peer.state
        if peer.state is not LinkState.ACTIVE:
            verb = "excluded" if peer.state in EXCLUDING else "is not using"
            line = f"{verb} {peer.name!r}: {_reason(peer)}"
        elif earlier:
            line = f"readmitted {peer.name!r}: {_RETURNS[earlier]}"
        else:
            return
        if peer.state is LinkState.EXCLUDED:
            evidence, threshold = (
                column[list(self._peers).index(peer.name)] for column in self._participant.evidence()
            )
            line += f" (evidence {evidence:.3g}, above the threshold of {threshold:.3g})"
        self.lines.add(peer.name, f"round {self._participant.round - 1}: {line}", now)

    def _bad_links(self) -> list[Trouble]:
        """One of each kind. Among robots that roam, links break all the time."""
        mismatched, unsteady, round = [], [], self._participant.round
        for peer in self._peers.values():
            if peer.mismatch and not mismatched and peer.state not in EXCLUDING:
                mismatched = [Trouble(Code.MISMATCHED, f"{peer.name!r:.40} {peer.mismatch}")]
            if peer.is_unsteady(round) and not (unsteady or self._roams) and peer.state not in EXCLUDING:
                text = f"the link to {peer.name!r:.40} keeps breaking; if it is only slow, raise protocol.patience"
                unsteady = [Trouble(Code.UNSTEADY_LINK, text)]
        return mismatched + unsteady

    def _shortages(self, *, isolated: bool) -> list[Trouble]:
        """The most serious lack of neighbors or of scores, if any."""
        own, peers = self._participant, self._peers.values()
        if isolated:
            return [Trouble(Code.ISOLATED, "on its own: no neighbor answers; if they are only slow, raise deadline")]
        if own.malicious:
            return []
        if own.honest.holding.item(0):
            return [Trouble(Code.NO_SCORES, f"holding its value: {_NO_SCORES}")]
        if not (idle := [peer for peer in peers if peer.state not in _IN_USE]):
            return []
        unscored = [peer.name for peer in idle if peer.state is peer.announced is LinkState.UNSCORED]
        if own.update.runs_free and len(idle) == len(peers):
            if unscored and not own.trusted:
                return [Trouble(Code.NO_SCORES, f"standing aside: {_NO_SCORES}")]
            if all(peer.state is peer.announced for peer in peers):
                return [Trouble(Code.NO_LINK, "standing aside: no link is trusted at both ends")]
        elif unscored and not self._roams:  # Among robots that roam, no score means out of range.
            text = f"no fresh scores for {unscored[0]!r:.40}, which may split the fleet or shift its value"
            return [Trouble(Code.UNSCORED_LINK, f"{text}; {_RARE_SCORES}")]
        return []


def _reason(peer: Peer) -> str | None:
    if peer.mismatch and peer.state in (LinkState.MISMATCHED, LinkState.ACTIVE):
        return f"it {peer.mismatch}"
    return _REASONS.get(peer.state)
