"""The folders of a deployment's own brokers, and the edits that keep their passwords and rights in step."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ...broker.access import Account, is_robot_user
from ...broker.mosquitto import (
    ACL_FILE,
    PASSWORD_FILE,
    amend_acl,
    amend_passwords,
    has_password,
    with_numbered_logins,
)
from ...broker.topics import FLEET
from ...common.files import MAX_SETTINGS_BYTES, read_text
from ..deploy.blueprint import Files


class BrokerFolders:
    """The first has to be here. The others take the robots' passwords from it, so one that was away catches up."""

    def __init__(self, deployment: Path, names: Sequence[str]) -> None:
        self._deployment, self.names = deployment, names
        self.missing = [name for name in names[1:] if not (deployment / name / PASSWORD_FILE).exists()]
        self.present = [name for name in names if name not in self.missing]

    def all_have(self, fleet_password: str) -> bool:
        return all(has_password(self._text(name, PASSWORD_FILE), FLEET, fleet_password) for name in self.present)

    def lack_numbered_logins(self, accounts: Mapping[str, Account]) -> bool:
        """0.1.0 wrote none."""
        texts = [self._text(name, PASSWORD_FILE) for name in self.names[:1]]
        return any(with_numbered_logins(text, accounts) != text for text in texts)

    def files(self, accounts: Mapping[str, Account], new_passwords: Mapping[str, str], copies: Files) -> Files:
        """Each gets the `copies` too. Its passwords come last, so a broker that accepts them has all the rest."""

        def stays(user: str) -> bool:
            return user in accounts or not is_robot_user(user)

        files, first = {}, ""
        for name in self.present:
            passwords = self._text(name, PASSWORD_FILE)
            if first:
                own = amend_passwords(passwords, {}, lambda user: not _is_the_same_everywhere(user))
                passwords = own + amend_passwords(first, {}, _is_the_same_everywhere)
            else:
                passwords = first = with_numbered_logins(amend_passwords(passwords, new_passwords, stays), accounts)
            acl = amend_acl(self._text(name, ACL_FILE), accounts, stays)
            for file, content in (copies | {ACL_FILE: acl.encode(), PASSWORD_FILE: passwords.encode()}).items():
                files[f"{name}/{file}"] = content
        return files

    def files_with_login(self, user: str, account: Account) -> Files:
        """All else in them stays as it is."""
        files = {}
        for name in self.present:
            acl = amend_acl(self._text(name, ACL_FILE), {user: account}, lambda _: True)
            passwords = amend_passwords(self._text(name, PASSWORD_FILE), {user: account.password}, lambda _: True)
            files |= {f"{name}/{ACL_FILE}": acl.encode(), f"{name}/{PASSWORD_FILE}": passwords.encode()}
        return files

    def _text(self, name: str, file: str) -> str:
        return read_text(self._deployment / name / file, MAX_SETTINGS_BYTES)


def _is_the_same_everywhere(user: str) -> bool:
    return user == FLEET or is_robot_user(user)
