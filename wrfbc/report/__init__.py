"""The `report` command: one HTML page about a run."""
