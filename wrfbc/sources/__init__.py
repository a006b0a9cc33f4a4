"""Reads input files, and turns them into one State for each time."""
