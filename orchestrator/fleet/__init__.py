"""Making a field deployment, running it here, and changing its members, links, credentials and settings."""
