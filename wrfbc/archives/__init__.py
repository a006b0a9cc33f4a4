"""Downloads: CMIP6 from ESGF, and ERA5 from the Climate Data Store."""
