"""The file readers. Each lists the variables that a file holds, and reads their values on request."""
