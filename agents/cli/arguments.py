"""Command lines whose usage errors show no secret."""

from argparse import ArgumentParser, Namespace
from typing import NoReturn

from ...common.errors import without_logins


class Parser(ArgumentParser):
    def read(self, words: list[str]) -> Namespace:
        """Unlike `parse_args`, it does not repeat what follows an unknown option, such as `--password`."""
        options, unknown = self.parse_known_args(words)
        if unknown:
            self.error(f"unrecognized argument: {without_logins(unknown[0]).partition('=')[0]}")
        return options

    def error(self, message: str) -> NoReturn:
        super().error(without_logins(message))
