"""Checks that the fields of one time agree with each other, as in hydrostatic balance.

Each slab is read once, and only two levels are in memory.
"""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from wrfbc.core.constants import GRAVITY, RD
from wrfbc.core.fields import RH_DESCRIPTIONS, SURFACE
from wrfbc.examine.checks.levels import TerrainImprint
from wrfbc.examine.checks.surface import check_sea, check_soil
from wrfbc.examine.checks.values import Layer, check_values
from wrfbc.physics.hydrostatic import hydrostatic_residual
from wrfbc.wps.filesets import SURFACES, record_label
from wrfbc.wps.findings import NOTICES, Remark
from wrfbc.wps.format import Header, plain_mask, read_slab
from wrfbc.wps.geometry import Geometry

_ABOVE_ALL_GROUND = 45_000  # Pa
# (metres, share of the layer's thickness): the residual allowed at a quarter of the points, and at any.
_BROAD, _LOCAL = (5.0, 0.015), (30.0, 0.1)
_BROAD_RH, _LOCAL_RH = 110.0, 135.0  # likewise, in air above freezing
_LOW_LEVEL = 85_000  # Pa; from here down, a level is near the sea, and never all drier than 2 %


def check_slabs(records: list[tuple[str, Header]], on_pressure_levels: bool) -> Iterator[Remark]:
    """Read and check every slab of one time: the masks first, then the surface, then the levels from the bottom up."""
    masks: dict[Geometry, np.ndarray] = {}
    surface, below = Layer(SURFACE, {}), Layer(np.nan, {})
    moistest: dict[str, tuple[float, str]] = {}
    imprint = TerrainImprint(surface)

    def level_of(record: tuple[str, Header]) -> float:
        return np.inf if record[1].level in SURFACES or record[1].name == "LANDSEA" else record[1].level

    for level, group in groupby(sorted(records, key=lambda r: (-level_of(r), r[1].name != "LANDSEA")), level_of):
        layer = surface if level == np.inf else Layer(level, {})
        for path, header in group:
            slab, geometry, name = read_slab(path, header), Geometry.of(header), header.usual_name
            if name == "LANDSEA":
                slab = plain_mask(slab)
            remarks = list(check_values(header, slab, masks.get(geometry)))
            yield from (remark._replace(path=path) for remark in remarks)
            if any(remark.kind not in NOTICES for remark in remarks):  # what follows from a bad field is no news
                continue
            layer.slabs[name] = path, geometry, slab
            if name == "LANDSEA":
                masks[geometry] = slab == 1
                if not masks[geometry].any():
                    yield Remark("no-land", name, "LANDSEA is 0 everywhere", path)
            elif name == "RH" and (level >= _ABOVE_ALL_GROUND or not on_pressure_levels):
                alone = layer is surface or (on_pressure_levels and level >= _LOW_LEVEL)
                if alone and header.description in RH_DESCRIPTIONS.values():
                    continue  # wrfbc has judged the units on the whole input, and a crop of a desert can be that dry
                label = record_label(name, header.level) if alone else "RH aloft"
                moistest[label] = max(moistest.get(label, (0.0, "")), (float(slab.max()), path))
        yield from _check_saturation(layer, surface)
        if layer is surface:
            yield from _check_terrain(surface)
            yield from check_sea(surface)
            yield from check_soil(surface)
            imprint = TerrainImprint(surface)
        elif on_pressure_levels and "GHT" in layer.slabs:
            imprint.add(layer)
            yield from _check_layer(below, layer, surface) if below.slabs else _check_lowest(layer, surface)
            below = layer
    yield from imprint.remarks()
    for label, (most, path) in moistest.items():
        if most <= 2:
            yield Remark("units", "RH", f"{label} is at most {most:.3g}, as if a fraction and not percent,", path)


def _check_saturation(layer: Layer, surface: Layer) -> Iterator[Remark]:
    """Report RH above what saturation allows at its temperature.

    RH over ice can pass 100 % by about a point for each degree of frost. Spectral ringing adds to that.
    """
    if "RH" not in layer.slabs:
        return
    path, geometry, rh = layer.slabs["RH"]
    tt, ground = layer.on(geometry, "TT"), surface.on(geometry, "PSFC")
    if tt is None or rh.max() <= _BROAD_RH:
        return
    in_air = True if ground is None or layer is surface else ground >= layer.level
    unexplained = (rh - np.maximum(273.15 - tt, 0)) * in_air
    wrong = unexplained > _BROAD_RH
    if 4 * int(wrong.sum()) <= wrong.size:
        wrong = unexplained > _LOCAL_RH
    count = int(np.count_nonzero(wrong))
    if count:
        label, place = record_label("RH", layer.level), f"{count:,} of {rh.size:,} points"
        yield Remark("range", "RH", f"{label} is {rh[wrong].max():.4g} in air too warm for it ({place})", path, count)


def _check_terrain(surface: Layer) -> Iterator[Remark]:
    """Report a terrain height that does not fit the surface and sea-level pressures."""
    if "SOILHGT" not in surface.slabs:
        return
    path, geometry, height = surface.slabs["SOILHGT"]
    mask, ground, sea, air = (surface.on(geometry, name) for name in ("LANDSEA", "PSFC", "PMSL", "TT"))
    if mask is not None and 0 < mask.mean() < 1:
        water, land = (float(np.median(np.abs(height[mask == value]))) for value in (0, 1))
        if water > 50 and land < 5:
            detail = f"LANDSEA seems reversed: its water lies {water:.0f} m high and its land at sea level"
            yield Remark("mask", "LANDSEA", detail, surface.slabs["LANDSEA"][0])
    if ground is not None and sea is not None and air is not None:
        implied = RD / GRAVITY * air * np.log(sea / ground)
        apart = np.abs(implied - height)
        wrong = np.mean(apart > 200 + 0.25 * np.abs(implied))
        if wrong > 0.02:
            detail = f"SOILHGT is up to {apart.max():.0f} m from what the pressures imply, at {wrong:.0%} of points"
            yield Remark("terrain", "SOILHGT", detail, path, wrong)


def _check_lowest(layer: Layer, surface: Layer) -> Iterator[Remark]:
    """Check the height of the lowest level against the sea-level pressure.

    This finds an offset of all heights alike, which leaves every thickness right. Under mountains, both sides are
    extrapolated.
    """
    path, geometry, height = layer.slabs["GHT"]
    sea, tt = surface.on(geometry, "PMSL"), layer.on(geometry, "TT")
    if sea is not None and tt is not None and layer.level >= _LOW_LEVEL:
        apart = np.abs(height - RD / GRAVITY * tt * np.log(sea / layer.level))
        if np.mean(apart > 200) > 0.75:
            detail = f"{record_label('GHT', layer.level)} is about {np.median(apart):.0f} m from what PMSL implies"
            yield Remark("hydrostatic", "GHT", detail, path, float(apart.max()))


def _check_layer(below: Layer, above: Layer, surface: Layer) -> Iterator[Remark]:
    """Check the thickness between two pressure levels against the hypsometric equation."""
    path, geometry, top = above.slabs["GHT"]
    bottom = below.on(geometry, "GHT")
    if bottom is None or not (below.level > above.level > 0):
        return
    between = f"from {below.level / 100:g} to {above.level / 100:g} hPa"
    thickness = top - bottom
    count = int(np.count_nonzero(thickness <= 0))
    if count:
        yield Remark("heights", "GHT", f"GHT falls {between} ({count:,} of {top.size:,} points)", path, count)
        return
    tt, rh = ([s for layer in (below, above) if (s := layer.on(geometry, name)) is not None] for name in ("TT", "RH"))
    if len(tt) < 2:
        return
    moist = np.stack(rh) if len(rh) == 2 and below.level > _ABOVE_ALL_GROUND else None
    residual = hydrostatic_residual([below.level, above.level], np.stack([bottom, top]), np.stack(tt), moist)[0]
    size, ground = np.abs(residual), surface.on(geometry, "PSFC")
    # Below ground, heights and temperatures are extrapolated by separate rules.
    in_air = np.full(top.shape, below.level <= _ABOVE_ALL_GROUND) if ground is None else ground >= below.level
    judged = np.full(top.shape, True) if ground is None else in_air
    wrong = judged & (size > _BROAD[0] + _BROAD[1] * thickness)
    if 4 * int(wrong.sum()) <= max(int(judged.sum()), top.size // 4):
        wrong = in_air & (size > _LOCAL[0] + _LOCAL[1] * thickness)
    count = int(np.count_nonzero(wrong))
    if count:
        worst = float(size[wrong].max())
        detail = f"the layer {between} is off by up to {worst:.0f} m ({count:,} of {top.size:,} points)"
        yield Remark("hydrostatic", "GHT", detail, path, worst)
