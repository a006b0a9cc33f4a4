"""Downloads CMIP6 from the Earth System Grid Federation."""
