"""The release. Both installs take their version from here when they are built."""

VERSION = "0.2.0"
