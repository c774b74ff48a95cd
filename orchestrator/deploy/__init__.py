"""A mesh beyond one machine's processes: a folder for each part, systemd units, Compose and the Docker runtime."""
