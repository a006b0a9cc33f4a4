"""The commands that examine intermediate files from any tool: check, inspect, diff, plot and export."""
