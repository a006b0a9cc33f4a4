"""Models that publish no terrain of their own, and the sibling on the same grid whose `orog` serves them."""

# RegCM drives EC-Earth3-Veg with EC-Earth3's orog too (ICTP/RegCM, PreProc/ICBC/cmip6). Both have the same T255
# atmosphere. EC-Earth3-Veg-LR is T159, so it must not be listed.
TERRAIN_FROM = {"EC-Earth3-Veg": "EC-Earth3"}
