"""A study, as namelist.wrfbc describes it: the commands `init`, `run` and `batch`."""
