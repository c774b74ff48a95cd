"""A field deployment's folder, and the edits to its files that a changed roster calls for.

No robot's files change but those of the one that is added, removed or given new credentials, unless a setting does.
In a signed fleet, each folder also gets the newly signed roster.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import tomli_w

from ...agents.config import ConfigFile, load_config
from ...broker import Endpoint
from ...broker.access import field_accounts, fleet_password, new_password, up_account
from ...broker.endpoint import MAX_BROKERS, PART_PLACEHOLDER
from ...broker.mosquitto import ACL_FILE, links_in_acl
from ...broker.reloader import RELAY_FILE
from ...broker.roster import MEMBERS_FILE, ROSTER_FILE, Roster
from ...broker.signing import public_key, sign_roster
from ...broker.tls import ClientAuthority
from ...broker.topics import FLEET, RELAY, UP, agent_user, sensor_user
from ...common.errors import InputError
from ...common.files import MAX_SETTINGS_BYTES, read_bytes, read_text, read_toml
from ...common.validation import validate, with_key
from ..deploy.compose import COMPOSE_FILE, with_agent, without_agent
from ..deploy.contents import (
    AGENT_FILE,
    AUTHORITY_FILE,
    CLIENT_AUTHORITY_KEY,
    OPERATOR_FILE,
    SENSOR_FILE,
    config_files,
    robot_files,
)
from ..deploy.folder import MANIFEST, read_manifest
from ..deploy.parts import BROKER_PART, ORCHESTRATOR_PART, USUAL_FOLDER, Part, agent_part, broker_part, safe_names
from ..deploy.signers import as_member
from ..deploy.systemd import service_files
from ..deploy.template import SIGNING_KEYS
from . import changes
from .broker_folders import BrokerFolders
from .journal import commit, exclusive
from .readings import Typed
from .settings import FleetSettings

_ACL, _ROSTER, _RELAY = (f"{BROKER_PART.folder}/{name}" for name in (ACL_FILE, ROSTER_FILE, RELAY_FILE))


def find_deployment(folder: Path) -> Path:
    """`folder`, or the one that `fleet new` makes there by default."""
    for candidate in (folder, folder / USUAL_FOLDER):
        if (candidate / MANIFEST).is_file():
            return candidate
    raise InputError(
        f"{folder} has no {MANIFEST}. Give the folder that `trustmesh fleet new` or `deploy --field` wrote as --dir."
    )


class DeployedFleet:
    """Change `roster`, call the method for the robot's own files, and `save`. Nothing is written before that."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._manifest = read_manifest(folder)
        if ORCHESTRATOR_PART.service in self._manifest.folders:
            raise InputError(
                f"{folder} is a testbed, whose agents come from its scenario. `trustmesh fleet` changes a deployment "
                "made with --field; for a testbed, see `trustmesh inject`."
            )
        self._operator = validate(ConfigFile, read_toml(folder / OPERATOR_FILE), folder / OPERATOR_FILE).broker
        own = [part.folder for part in map(broker_part, range(MAX_BROKERS)) if part.service in self._manifest.folders]
        self.brokers = BrokerFolders(folder, own)
        """A signed fleet on the user's broker has none, and so no passwords."""
        roster_file = _ROSTER if own else ROSTER_FILE
        self.is_upgraded = bool(own) and roster_file not in self._manifest.files
        """It comes from early 0.1.0, and gets its roster now."""
        self.roster = self._roster_from_acl() if self.is_upgraded else Roster.read(folder / roster_file)
        if self.roster.is_signed and not self._operator.is_signed:
            raise InputError(f"{folder / OPERATOR_FILE}: this fleet is signed, but broker.signing_key is missing.")
        self._saved = self.roster.model_copy(deep=True)
        self._files: dict[str, bytes | None] = {}
        self._passwords: dict[str, str] = {}
        self.compose_left_alone = False

    @property
    def login(self) -> Endpoint:
        """Of the deployment's own brokers, only one that has loaded the files for the present roster accepts it."""
        operator = load_config(ConfigFile, self.folder / OPERATOR_FILE).broker
        return _as_user(operator, FLEET, self._fleet_password()) if self.brokers.names else _beside(operator)

    def new_up_login(self, say: Callable[[str], None]) -> Endpoint:
        """Writes it into the brokers' files. Made for each run, it needs no stored password and fits any release's."""
        operator = load_config(ConfigFile, self.folder / OPERATOR_FILE).broker
        if not self.brokers.names:
            return _beside(operator)
        account = up_account(operator.topics, signed=operator.is_signed)
        with exclusive(self.folder, say):
            commit(self.folder, self.brokers.files_with_login(UP, account))
        return _as_user(operator, UP, account.password)

    @cached_property
    def settings(self) -> FleetSettings:
        folders = {name: self.part(name).folder for name in self._saved.links}
        return FleetSettings(self.folder, folders, self._saved, self._manifest.files)

    @cached_property
    def _clients(self) -> ClientAuthority | None:
        if CLIENT_AUTHORITY_KEY not in self._manifest.files:
            return None
        key = self._text(CLIENT_AUTHORITY_KEY).encode()
        try:
            return ClientAuthority(key)
        except (ValueError, TypeError):
            raise InputError(f"{self.folder / CLIENT_AUTHORITY_KEY} is not the key that `deploy` wrote.") from None

    def part(self, name: str) -> Part:
        return agent_part(name, self.roster.robots[name].folder)

    def create_robot(self, name: str, value: Typed) -> None:
        """After `follow_links`, so that it gets the budget of the larger fleet."""
        part = self.part(name)
        if name in self._saved.links:
            if value and name in self.settings.members and self.settings.config_of(name).value != value:
                raise InputError(f"{name!r} is in the fleet already, with another value. Use `fleet read` instead.")
            return
        keys = self.settings.for_newcomer(name, self.roster.links[name], value)
        if name in self._saved.robots:  # It may still have its old state, whose last input would outrank this value.
            keys["state_file"] = f"state-{self.roster.revision}.json"
        broker = Endpoint.model_validate(keys.pop("broker", {}))
        logins = self._new_credentials(broker, name, "agent"), self._new_credentials(broker, name, "sensor")
        files = robot_files(keys, *logins, self._clients) | service_files(part)
        if AUTHORITY_FILE in self._manifest.files:
            files[AUTHORITY_FILE] = read_bytes(self.folder / AUTHORITY_FILE, MAX_SETTINGS_BYTES)
        for file, content in files.items():
            if (self.folder / (path := f"{part.folder}/{file}")).exists():
                raise InputError(f"{self.folder / path} is in the way, and trustmesh did not write it. Move it away.")
            self._files[path] = content
        self._manifest.folders[part.service] = part.folder
        self._edit_compose(part, present=True)

    def delete_robot(self, name: str) -> None:
        """Its state, and whatever else `deploy` did not write, stays."""
        part = self.part(name)
        if self._manifest.folders.pop(part.service, None):
            self._files |= dict.fromkeys(path for path in self._manifest.files if path.startswith(f"{part.folder}/"))
            self._edit_compose(part, present=False)

    def renew_credentials(self, name: str) -> None:
        self._renew(name, "agent", AGENT_FILE)
        self._renew(name, "sensor", SENSOR_FILE)

    def _renew(self, name: str, role: Literal["agent", "sensor"], file: str) -> None:
        if not (self.folder / (path := f"{self.part(name).folder}/{file}")).exists():
            raise InputError(f"{self.folder / path} is missing. Copy it back, or remove the robot and add it anew.")
        table, text = read_toml(self.folder / path), self._text(path)
        old = validate(Endpoint, table.get("broker", {}), self.folder / path)
        new = self._new_credentials(old, name, role)
        for key in ("password", *SIGNING_KEYS):
            if (before := getattr(old, key)) != (after := getattr(new, key)):
                table = with_key(table, f"broker.{key}", after)
                keeps_comments = before and text.count(before) == 1
                text = text.replace(before, after) if keeps_comments else tomli_w.dumps(table)
        self._files[path] = text.encode()

    def change_settings(self, settings: Mapping[str, Any]) -> list[str]:
        """Returns the robots that have to hear of it, as those in `changes` do."""
        auto_before = self.settings.auto_budgets
        concerned = changes.set_settings(self.roster, self.settings.change(settings, self.roster))
        self.roster.revision += self.settings.auto_budgets != auto_before
        return concerned

    def follow_links(self) -> list[str]:
        """Let an automatic budget follow a change of the links. Returns the robots that have to hear of that."""
        budgets = self.settings.follow(self.roster) if self.roster.links != self._saved.links else {}
        return changes.set_settings(self.roster, budgets) if budgets else []

    def save(self) -> bool:
        """Returns whether there was a change to save."""
        self._files = self.settings.files(self.roster) | self._files
        accounts = field_accounts(self._operator.topics, self.roster.links, signed=self.roster.is_signed)
        if self.roster == self._saved and (self.brokers.lack_numbered_logins(accounts) or not self._is_signed_as_is()):
            self.roster.revision += 1
        if self.brokers.all_have(self._fleet_password()) if self.brokers.names else self.roster == self._saved:
            if self._files:  # A new template is no concern of the broker's.
                self._commit(self._files)
            return False
        self._check_neighborhoods()
        if self.is_upgraded:
            self._files.update(config_files(_RELAY, self._new_login(self._operator, RELAY), None))
        copies = {ROSTER_FILE: self.roster.encode()}
        if self.roster.is_signed:
            copies[MEMBERS_FILE] = signed = self._signed_roster()
            self._files |= dict.fromkeys([MEMBERS_FILE, *self._robots_rosters()], signed)
        if self.brokers.names:
            copies = self.brokers.files(accounts, self._passwords | {FLEET: self._fleet_password()}, copies)
        self._commit(self._files | copies)
        return True

    def _signed_roster(self) -> bytes:
        secret = self._operator.signing_key or ""
        if public_key(secret) != self._operator.operator_key:
            raise InputError(
                f"{self.folder / OPERATOR_FILE}: broker.signing_key is not the secret of broker.operator_key, so no "
                "robot would take a change."
            )
        return sign_roster(self.roster, secret)

    def _is_signed_as_is(self) -> bool:
        """After an edit by hand it is not, and robots take another roster only under a higher revision."""
        file = self.folder / MEMBERS_FILE
        return not self.roster.is_signed or (file.is_file() and file.read_bytes() == self._signed_roster())

    def _robots_rosters(self) -> list[str]:
        """In the folders that are here."""
        configs = [f"{self.part(name).folder}/{AGENT_FILE}" for name in self.roster.links]
        here = [path for path in configs if path in self._files or (self.folder / path).exists()]
        return [path.removesuffix(AGENT_FILE) + MEMBERS_FILE for path in here]

    def _commit(self, files: Mapping[str, bytes | None]) -> None:
        listed = [path for path in dict.fromkeys([*self._manifest.files, *files]) if files.get(path, True)]
        commit(self.folder, {MANIFEST: self._manifest.model_copy(update={"files": listed}).encode(), **files})

    def _roster_from_acl(self) -> Roster:
        links = links_in_acl(self._text(_ACL), self._operator.mesh)
        robots: dict[str, Any] = {
            name: {"folder": folder, "neighbors": [other for other in links[name] if other in links]}
            for name, folder in safe_names(links).items()
        }
        return validate(Roster, {"robots": robots}, self.folder / _ACL)

    def _check_neighborhoods(self) -> None:
        """An agent ignores an order for more neighbors than its messages can hold."""
        before = self._saved.links
        grown = [name for name, around in self.roster.links.items() if len(around) > len(before.get(name, around))]
        for name in grown if self.settings.shared else ():
            self.settings.ordinary_config(name, self.roster.links[name])

    def _new_credentials(self, like: Endpoint, name: str, role: Literal["agent", "sensor"]) -> Endpoint:
        user = (agent_user if role == "agent" else sensor_user)(name)
        login = self._new_login(like, user) if self.brokers.names else like
        return as_member(login, self._operator, self.roster.robots[name], role)

    def _new_login(self, like: Endpoint, user: str) -> Endpoint:
        self._passwords[user] = new_password()
        return _as_user(like, user, self._passwords[user])

    def _fleet_password(self) -> str:
        if not self._operator.password:
            raise InputError(f"{self.folder / OPERATOR_FILE}: broker.password is missing.")
        return fleet_password(self._operator.password, self.roster)

    def _edit_compose(self, part: Part, *, present: bool) -> None:
        if (self.folder / COMPOSE_FILE).exists():
            edited = (with_agent if present else without_agent)(self._text(COMPOSE_FILE), part)
            self.compose_left_alone = edited is None
            if edited:
                self._files[COMPOSE_FILE] = edited.encode()

    def _text(self, path: str) -> str:
        return read_text(self.folder / path, MAX_SETTINGS_BYTES)


def _as_user(like: Endpoint, user: str, password: str) -> Endpoint:
    return _beside(like).model_copy(update={"username": user, "password": password})


def _beside(other: Endpoint) -> Endpoint:
    """Without a client id that is fixed, since the two would evict each other."""
    return other if PART_PLACEHOLDER in (other.client_id or "") else other.model_copy(update={"client_id": None})
