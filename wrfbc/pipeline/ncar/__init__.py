"""The `legacy` job: NCAR's own three stages."""
