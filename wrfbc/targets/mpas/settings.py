"""The settings that init_atmosphere and the MPAS model need for a set of files, as text to print."""

import math

from wrfbc.core.calendars import DAY
from wrfbc.core.remedies import spell
from wrfbc.runtime.namelist import as_string
from wrfbc.runtime.paths import PathLike
from wrfbc.sources.source import Source
from wrfbc.targets.mpas import keys
from wrfbc.targets.set_facts import SetFacts
from wrfbc.wps.mesh import MpasMesh, read_mesh

_USUAL_DAMPING = 22_000  # m: the default of config_zd


def mpas_settings(facts: SetFacts, mesh_path: PathLike | None) -> list[str]:
    """Return the lines for MPAS's namelists and streams. With MPAS's defaults, they are all that is needed."""
    source, interval = facts.source, facts.interval
    prefixes = [as_string(str(prefix)) for prefix in facts.prefixes]
    mesh = read_mesh(mesh_path) if mesh_path else None
    all_water = mesh is not None and mesh.is_static and not mesh.has_land
    updates = len(prefixes) > 1 and not all_water
    regional = not mesh.is_global if mesh else _is_regional(source)
    start, end = facts.period
    daily = math.lcm(interval, DAY)
    calendar = "gregorian_noleap" if facts.calendar == "noleap" else "gregorian"
    latitudes = mesh.lat if mesh else source.grid.lat
    top = highest_top(float(source.levels[-1]), float(abs(latitudes).max()))

    lines = [
        "For init_atmosphere, in namelist.init_atmosphere:",
        f"  &nhyd_model      config_start_time = '{start}', config_stop_time = '{end}',",
        f"                   config_calendar_type = '{calendar}'",
        f"  &dimensions      {keys.AIR_LEVELS.text(facts)}, {keys.SOIL_LEVELS.text(facts)}",
        f"  &data_sources    config_met_prefix = {prefixes[0]}, {keys.SPECIFIC_HUMIDITY.text(facts)}",
    ]
    if updates:
        lines.append(f"                   config_sfc_prefix = {prefixes[1]}")
    if mesh and mesh.is_static and not mesh.has_noahmp:
        lines.append("                   config_noahmp_static = .false.  ! the static file has no Noah-MP fields")
    lines += [
        f"  &vertical_grid   config_ztop = {top}, {keys.BLEND_TERRAIN.text(facts, regional)}"
        f"  ! the data end at {source.levels[-1] / 100:g} hPa",
        "  &interpolation_control  config_extrap_airtemp = 'lapse-rate'  ! stops if a layer lies above the data",
        "  &preproc_stages  config_static_interp = .false., config_native_gwd_static = .false.,",
        f"                   {keys.INPUT_SST.text(facts, updates)}, {keys.FRACTIONAL_ICE.text(facts)}",
        *_cases(mesh, daily if updates else None, interval),
        "For the model, in namelist.atmosphere:",
        f"  &nhyd_model      config_start_time = '{start}', config_calendar_type = '{calendar}'",
    ]
    if top < keys.USUAL_TOP:
        lines.append(f"  &damping         config_zd = {round(top * _USUAL_DAMPING / keys.USUAL_TOP, -2):.0f}")
    streams = ['<input> filename_template="init.nc"']
    if regional:
        lines.append(f"  &limited_area    {keys.BOUNDARIES.text(facts)}")
        streams.append(f'<lbc_in> input_interval="{interval}"')
    if updates:
        lines.append(f"  &physics         {keys.SST_UPDATE.text(facts)}  ! or the sea keeps its first temperature")
        streams.append(f'<surface> filename_template="sfc_update.nc" input_interval="{daily}"')
    lines.append(f"In streams.atmosphere: {' '.join(streams)}")
    if all_water:
        lines.append("The mesh has no land, and init_atmosphere then refuses SST files: the sea gets SKINTEMP.")
    if regional and not mesh:
        lines.append(
            "MPAS does not notice if the mesh, with its boundary zone, passes the files' edge: "
            f"crop with {spell('mesh')}, or test it with 'wrfbc check --mesh'."
        )
    if facts.is_another_climate():
        lines.append("MPAS 8.3 has no setting for another climate's gases: its RRTMG has 379 ppm of CO2.")
    return lines


def highest_top(pressure: float, latitude: float) -> int:
    """Return a model top (m) that stays under the level `pressure` (Pa) in all seasons, up to this latitude.

    The scale height of the coldest columns falls from 6.5 km in the tropics to 5.7 km in the polar night.
    """
    scale_height = 6500 - 800 * math.sin(math.radians(latitude)) ** 2
    height = scale_height * math.log(1e5 / pressure)
    return min(500 * int(height / 500), keys.USUAL_TOP)


def _cases(mesh: MpasMesh | None, daily: int | None, interval: int) -> list[str]:
    """Return the settings and streams for each run of init_atmosphere. `daily` is the surface updates' interval."""
    static = mesh.path if mesh and mesh.is_static else "static.nc"
    lines = [
        "Run it for each case, with these in that namelist and in the <streams> of streams.init_atmosphere:",
        f'Initial state:  config_init_case = 7 <input> filename_template="{static}" '
        '<output> filename_template="init.nc"',
    ]
    if daily:
        lines.append(
            f"Sea surface:    config_init_case = 8, config_fg_interval = {daily} "
            f'<input> filename_template="{static}" <surface> filename_template="sfc_update.nc" '
            f'output_interval="{daily}"'
        )
    lines.append(
        f"Regional edges: config_init_case = 9, config_fg_interval = {interval} "
        f'<input> filename_template="init.nc" <output> filename_template="unused.nc" <lbc> output_interval="{interval}"'
    )
    return lines


def _is_regional(source: Source) -> bool:
    grid = source.grid
    return not grid.wraps or grid.lat[-1] - grid.lat[0] + 2 * grid.dlat < 180
