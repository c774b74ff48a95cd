"""The broker for machines without Mosquitto. It checks passwords but has no ACLs, so it stays on loopback."""

import logging
from collections.abc import Mapping

import tomli_w

from .access import Account
from .messages import MAX_PACKET_BYTES


def embedded_config(accounts: Mapping[str, Account], port: int) -> str:
    """The TOML file of rumqttd, which iotcore wraps."""
    connections = {
        "connection_timeout_ms": 60_000,
        "max_payload_size": MAX_PACKET_BYTES,
        "max_inflight_count": 100,
        "dynamic_filters": True,
        "auth": {user: account.password for user, account in accounts.items()},
    }
    listener = {"name": "v4", "listen": f"127.0.0.1:{port}", "next_connection_delay_ms": 0, "connections": connections}
    router = {
        "max_connections": 2 * len(accounts) + 100,
        "max_outgoing_packet_count": 200,
        # Each subscription keeps a log of this many bytes times this many segments.
        "max_segment_size": MAX_PACKET_BYTES // 4,
        "max_segment_count": 8,
    }
    return tomli_w.dumps({"id": 0, "router": router, "v4": {"1": listener}})


def serve_embedded(config_path: str) -> None:
    """Run the broker in this process until it is killed."""
    from iotcore import IotCoreBroker

    logging.getLogger("rumqttd").setLevel(logging.CRITICAL)  # It traces every packet at the error level.
    IotCoreBroker(config_path=config_path).run_forever()
