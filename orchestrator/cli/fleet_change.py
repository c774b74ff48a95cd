"""The course of one `trustmesh fleet` command, and what it says: what it did, who has confirmed, what is left to do."""

import asyncio
import shlex
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

from ...broker import Endpoint
from ...broker.errors import BrokerError, LoginRefused
from ...broker.roster import MEMBERS_FILE
from ...consensus.updates import find_update
from ..deploy.compose import COMPOSE_FILE
from ..deploy.parts import BROKER_PART
from ..deploy.systemd import INSTALL_SCRIPT, install_command
from ..fleet import changes
from ..fleet.assignments import parse_settings
from ..fleet.budgets import fleet_factor, guarantee
from ..fleet.delivery import Answer, collect_answers, deliver, signal_local_broker
from ..fleet.deployed import DeployedFleet, find_deployment
from ..fleet.journal import exclusive
from ..fleet.readings import Typed
from .console import notify, output, status

_MAX_LISTED = 20
_ANSWERS = {
    Answer.CONFIRMED: "Confirmed by {}.",
    Answer.OFF: "Not connected: {}. Each gets its order when it is back.",
    Answer.PENDING: "No confirmation yet from {}. Ask again with `trustmesh fleet confirm`.",
    Answer.TOO_OLD: "Early 0.1.0, which takes no orders, runs on {}. Each keeps its old neighbors, verdicts and "
    "settings, which can shift the result, until you upgrade trustmesh there and restart it. Its files can stay.",
    Answer.IGNORES_SETTINGS: "0.1.0, which takes links and pardons but ignores settings, runs on {}. Each keeps its "
    "old range, period and detector, and no budget. With another range it is cut off from the rest. Upgrade trustmesh "
    "there and restart it, with the files that it has.",
    Answer.REFUSES_SETTINGS: "The settings do not fit the agent.toml of {}. Each keeps its old ones, and says why in "
    "`trustmesh status`.",
}
_WITHOUT_SETTINGS = {Answer.TOO_OLD, Answer.IGNORES_SETTINGS, Answer.REFUSES_SETTINGS}


@contextmanager
def changing(folder: Path, wait: float) -> Iterator["Change"]:
    folder = find_deployment(folder)
    with exclusive(folder, status.print):
        yield Change(DeployedFleet(folder), wait)


class Change:
    def __init__(self, fleet: DeployedFleet, wait: float) -> None:
        self._fleet, self._roster, self._wait = fleet, fleet.roster, wait
        self._has_logins, self._is_signed = bool(fleet.brokers.names), fleet.roster.is_signed
        self._roster_version = fleet.roster.format_version
        self._had_auto_budgets = bool(fleet.settings.auto_budgets)
        """Then it was made by this release, and so was its broker."""
        self._sets_settings = False
        self._remarks: list[str] = []
        self._steps: list[str] = []
        self._compose_steps: list[str] = []

    def add(self, name: str, neighbors: list[str], value: Typed) -> None:
        returns = name in self._roster.robots and name not in self._roster.links
        concerned = changes.add(self._roster, name, neighbors)
        others = [other for other in self._follow_links() if other != name]
        self._fleet.create_robot(name, value)
        part = self._fleet.part(name)
        folder = self._quoted(part.folder)
        self._steps.append(
            f"Copy {folder} to the robot with a clone of trustmesh, and run `{install_command(part)}` there. Or start "
            f"it here with `trustmesh agent --config {folder}`, unless `fleet up` is running and does that."
        )
        if returns:
            self._steps.append("If its neighbors had excluded it, they still do, until `trustmesh fleet pardon`.")
        self._compose_steps.append(f"up --detach --no-deps {part.service}")
        everyone = " In a roaming fleet every robot is a neighbor." if self._roster.roaming and neighbors else ""
        self._finish(f"Added {name!r}, linked to {_listed(concerned)}.{everyone}", others or concerned)

    def remove(self, name: str) -> None:
        concerned = changes.remove(self._roster, name)
        self._fleet.delete_robot(name)
        self._compose_steps.append(f"up --detach --no-deps --no-recreate --remove-orphans {BROKER_PART.service}")
        secrets = ", ".join(["its logins"] * self._has_logins + ["its keys"] * self._is_signed)
        deed = f"Removed {name!r}, with {secrets} and its files."
        self._finish(deed, self._follow_links() or concerned, revoked=name)

    def link(self, name: str, others: list[str]) -> None:
        concerned = changes.link(self._roster, name, others)
        self._finish(f"Linked {name!r} to {_listed(others)}.", self._follow_links() or concerned)

    def unlink(self, name: str, others: list[str]) -> None:
        concerned = changes.unlink(self._roster, name, others)
        self._finish(f"Unlinked {name!r} from {_listed(others)}.", self._follow_links() or concerned)

    def rotate(self, name: str) -> None:
        concerned = changes.rotate(self._roster, name)
        self._fleet.renew_credentials(name)
        part = self._fleet.part(name)
        files = f"agent.toml, sensor.toml and {MEMBERS_FILE}" if self._is_signed else "agent.toml and sensor.toml"
        self._steps.append(
            f"Copy {files} from {self._quoted(part.folder)} to the robot, and restart its agent and its sensor. Keep "
            f"its state file. Where it is a service, run its {INSTALL_SCRIPT} again, since that runs from a copy."
        )
        self._compose_steps.append(f"restart {part.service}")
        secrets = " and ".join(["passwords"] * self._has_logins + ["keys"] * self._is_signed)
        self._finish(f"Made new {secrets} for {name!r} and its sensor.", concerned, revoked=name)

    def pardon(self, name: str) -> None:
        self._finish(f"Pardoned {name!r}: its neighbors are to judge it anew.", changes.pardon(self._roster, name))

    def set(self, assignments: list[str]) -> None:
        before = self._fleet.settings.ordinary_config()
        settings = parse_settings(assignments, before.quantities or ())
        concerned = self._fleet.change_settings(settings)
        self._sets_settings = True
        if any(key.rpartition(".")[2] in ("low", "high", "budget") for key in settings):
            self._state_guarantee()
        detector = self._fleet.settings.ordinary_config().protocol.detector
        if detector != before.protocol.detector == "none":
            self._remarks.append("A link now counts only while the sensors at both of its ends give scores.")
        elif before.protocol.detector != detector == "none":
            self._remarks.append("With no detector, robots that were excluded for their scores count again.")
        shown = (assignment.strip() for assignment in assignments)
        self._finish(f"Set {', '.join(shown)}.", concerned)

    def confirm(self) -> None:
        self._save()
        output.print(f"The fleet is {_listed(self._roster.links)}.")
        self._deliver(self._roster.links, None)

    def _follow_links(self) -> list[str]:
        if concerned := self._fleet.follow_links():
            self._remarks.append("The budget follows the links, and has changed.")
            self._state_guarantee()
        return concerned

    def _state_guarantee(self) -> None:
        config, links = self._fleet.settings.ordinary_config(), self._roster.links
        if find_update(config.protocol.update).takes_budget and not config.objective:
            factor = fleet_factor(links, roaming=self._roster.roaming)
            self._remarks += guarantee(config, len(links), factor, signed=self._is_signed)

    def _finish(self, deed: str, concerned: Collection[str], revoked: str | None = None) -> None:
        output.print(deed if self._save() else f"Already done: {deed}", *self._remarks, sep="\n")
        for doubt in self._doubts(
            moves_values=bool(concerned) and not self._sets_settings and revoked not in self._roster.links
        ):
            notify(doubt)
        self._deliver(concerned, revoked)

    def _save(self) -> bool:
        if (saved := self._fleet.save()) and self._fleet.is_upgraded:
            output.print("Brought the broker's files up from early 0.1.0, so that it allows orders and inputs.")
            self._steps.append(
                "Upgrade trustmesh on the broker's machine before its next start. The old `trustmesh broker` does not "
                "reload by itself, and loses the orders for absent robots when it restarts."
            )
        if self._roster.format_version > self._roster_version and not self._had_auto_budgets:
            self._steps.append(
                "If trustmesh on the broker's machine is 0.1.0, upgrade it. It cannot read a roster with settings, and "
                "so would lose all orders at its next start."
            )
        for doubt in self._fleet.settings.doubts:
            notify(doubt)
        for name in self._fleet.brokers.missing:
            notify(f"{self._quoted(name)} is missing, so that broker keeps its old files. Copy it back, and confirm.")
        return saved

    def _doubts(self, *, moves_values: bool) -> Iterator[str]:
        _, *cut_off = changes.connected_parts(self._roster)
        if cut_off:
            names = [name for part in cut_off for name in part]
            yield f"no links join {_listed(names)} to the rest, so each part has its own mean. See `fleet link`."
        if self._fleet.compose_left_alone:
            yield f"{COMPOSE_FILE} was edited too much to change it safely. Bring its services into line by hand."
        shared = self._fleet.settings.shared
        if moves_values and shared and not _ends_exact(shared.get("protocol", {}).get("update")):
            yield "this fleet's update is not flow, admm or refund, so it need not end on the new mean."

    def _deliver(self, concerned: Collection[str], revoked: str | None) -> None:
        asyncio.run(self._signal_brokers())
        login, orders, answers = self._fleet.login, self._roster.orders(), {}
        errors = asyncio.run(deliver(login, orders, self._wait))
        self._report_brokers(login.each, errors, revoked)
        if concerned and not all(errors):
            answers = asyncio.run(collect_answers(login, orders, concerned, self._wait, self._sets_settings))
        for kind, sentence in _ANSWERS.items():
            if names := [name for name, answer in answers.items() if answer is kind]:
                output.print(sentence.format(_listed(names)))
        if self._steps:
            output.print("\nLeft to do:", *(f"- {step}" for step in self._steps), sep="\n")
        # The user's broker has no relay that would make up for it later.
        has_failed = any(isinstance(error, LoginRefused) for error in errors) if self._has_logins else all(errors)
        if has_failed or (self._sets_settings and _WITHOUT_SETTINGS & {*answers.values()}):
            raise typer.Exit(1)

    async def _signal_brokers(self) -> None:
        names = self._fleet.brokers.present
        problems = await asyncio.gather(*(signal_local_broker(self._fleet.folder / name) for name in names))
        for name, problem in zip(names, problems, strict=True):
            if problem:
                notify(f"the broker{f' of {self._quoted(name)}' if names[1:] else ''} keeps its old files: {problem}")

    def _report_brokers(self, brokers: list[Endpoint], errors: list[BrokerError | None], revoked: str | None) -> None:
        names, behind, nobody_knows = self._fleet.brokers.names, list[str](), all(errors)
        deed = "loaded the files" if self._has_logins else "the signed list of members"

        def of_old_logins(fate: str) -> str:
            there = " there" if brokers[1:] else ""
            return f" The old logins of {revoked!r} {fate}{there}." if revoked and self._has_logins else ""

        for index, (broker, error) in enumerate(zip(brokers, errors, strict=True)):
            at = f" at {broker.address}" if brokers[1:] else ""
            if not error:
                output.print(f"The broker{at} has {deed}.{of_old_logins('are cut off')}")
                continue
            folders = list(map(self._quoted, [names[index]] if len(names) == len(brokers) else names))
            behind += folders
            if not self._has_logins:
                notify(f"{error}{' The change is saved, but no robot has been told.' * nobody_knows}")
            elif isinstance(error, LoginRefused):
                untold = ", so no robot has been told" * nobody_knows
                notify(f"the running broker{at} has not loaded these files{untold}.{of_old_logins('may still work')}")
            else:
                danger = of_old_logins("may until then work") if at else ""
                notify(
                    f"{error} A broker that starts from {folders[0]} applies the change and tells the robots.{danger}"
                )
        if revoked and self._is_signed and not nobody_knows:
            output.print(f"A robot refuses the old keys of {revoked!r} as soon as it has the change.")
        if behind:
            self._steps[:0] = self._ways_to_update(" or ".join(dict.fromkeys(behind)))
        if behind or nobody_knows:
            verb = "Check" if behind else "Once a broker answers, send it"
            self._steps.append(f"{verb} with `trustmesh fleet confirm --dir {self._quoted('.')}`.")

    def _ways_to_update(self, folder: str) -> Iterator[str]:
        compose = [f"\n    docker compose {step}" for step in ("run --rm setup", *self._compose_steps)]
        yield f"If the broker runs from a copy, copy the files in {folder} over it."
        yield f"If it runs under {COMPOSE_FILE}, run in {self._quoted('.')}:{''.join(compose)}"
        if self._is_signed or self._fleet.brokers.names[1:]:
            yield "The broker then reloads by itself."
        else:
            yield (
                "The broker then reloads by itself, unless early 0.1.0 started it, which has no `trustmesh status`: "
                "send that one SIGHUP, or restart it."
            )

    def _quoted(self, path: str) -> str:
        return shlex.quote(str(self._fleet.folder / path))


def _listed(names: Collection[str]) -> str:
    more = f" and {len(names) - _MAX_LISTED:,} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(map(repr, list(names)[:_MAX_LISTED])) + more


def _ends_exact(update: object) -> bool:
    try:
        return find_update(str(update)).reaches_nominal
    except ValueError:  # The default, or a user's own that is not installed here.
        return False
