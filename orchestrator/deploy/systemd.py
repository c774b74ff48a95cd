"""The systemd unit that keeps one part running on its machine."""

from .parts import Part


def service_files(part: Part) -> dict[str, bytes]:
    return {f"trustmesh-{part.service}.service": _unit(part).encode()}


def _unit(part: Part) -> str:
    home = f"/var/lib/trustmesh/{part.service}"
    return f"""\
# Copy this folder to {home}, and give it to the user trustmesh.
[Unit]
Description=trustmesh {part.service}
After=network.target
StartLimitIntervalSec=0

[Service]
User=trustmesh
WorkingDirectory={home}
Environment=PATH=/opt/trustmesh/bin:/usr/local/bin:/usr/bin OPENBLAS_NUM_THREADS=1
EnvironmentFile=-{home}/environment
ExecStart=/usr/bin/env trustmesh {part.command}
Restart=on-failure
RestartSec=2
# Status 2 is a bad config, which no restart mends.
RestartPreventExitStatus=2
LimitNOFILE=65536
UMask=0077
NoNewPrivileges=yes
PrivateTmp=yes
ProtectSystem=strict
ReadWritePaths={home}

[Install]
WantedBy=multi-user.target
"""
