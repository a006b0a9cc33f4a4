"""The keys of namelist.input that wrfbc both prints and checks, with WRF's defaults."""

from wrfbc.targets.keys import Key

SOIL_LAG_DAYS = 150  # the default of lagday: the period over which tmn_update averages the skin temperature

AIR_LEVELS = Key("num_metgrid_levels", 27, lambda files: files.air_levels)
SOIL_LEVELS = Key("num_metgrid_soil_levels", 4, lambda files: files.soil_layers)
TOP = Key("p_top_requested", 5000.0, lambda files: files.top, at_least=True)
SST_UPDATE = Key("sst_update", 0, 1)
UPDATE_FORMAT = Key("io_form_auxinput4", 0, 2)
UPDATE_FILE = Key("auxinput4_inname", "", "wrflowinp_d<domain>")
FRACTIONAL_ICE = Key("fractional_seaice", 0, 1)
ICE_THRESHOLD = Key("seaice_threshold", 100.0, 0)
DEEP_SOIL_UPDATE = Key("tmn_update", 0, 1)
