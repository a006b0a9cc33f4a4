"""The keys of MPAS's namelists that wrfbc both prints and checks, with MPAS's defaults."""

from wrfbc.targets.keys import Key

USUAL_TOP = 30_000  # m: the default of config_ztop

AIR_LEVELS = Key("config_nfglevels", 38, lambda files: files.air_levels, at_least=True)
SOIL_LEVELS = Key("config_nfgsoillevels", 4, lambda files: files.soil_layers)
SPECIFIC_HUMIDITY = Key("config_use_spechumd", False, lambda files: files.has_specific_humidity)
INPUT_SST = Key("config_input_sst", False, True)
FRACTIONAL_ICE = Key("config_frac_seaice", True, True)
BLEND_TERRAIN = Key("config_blend_bdy_terrain", False, True)
SST_UPDATE = Key("config_sst_update", False, True)
BOUNDARIES = Key("config_apply_lbcs", False, True)
