"""The `climatology` job: averages an input by month."""
