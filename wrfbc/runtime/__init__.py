"""Support for running jobs: settings, paths, safe writing, parallel workers, notices and compiled kernels."""
