"""Decides which of the files from an earlier run a job may keep."""
