"""Finds faults that leave each value within its possible range, and show only in the field as a whole."""

import os

import numpy as np

from wrfbc.core.errata import Erratum, find_erratum
from wrfbc.core.errors import WrfbcError
from wrfbc.core.quantities import QUANTITIES
from wrfbc.sources.readers.variable import Variable
from wrfbc.sources.stream import Stream

_SCALE_HEIGHT = 8000.0  # m
_PRESSURE_SLACK = 0.25  # in ln p: room for a cyclone of 800 hPa, or for the cold air over an ice sheet
_WETTEST_SOIL = 0.7  # only peat and ice hold more
_NO_ICE_SHEETS = 50.0  # degrees of latitude
_ENOUGH_CELLS = 20  # to be more than one bog


def require_stated_scale(stream: Stream, sample: int) -> None:
    """Raise an error if a sample's values do not fit their units, or if the dataset has a fatal erratum.

    It finds fractions labelled as percent, kg/kg labelled as g/kg, and soil that is wetter than its pores allow.
    """
    _check_errata(stream)
    if stream.quantity == "mrsol":
        _require_room_in_pores(stream, sample)
    if stream.quantity not in ("sftlf", "siconc", "hur", "hurs", "hus", "huss"):
        return
    if stream.air and stream.air.pressures()[-1] < 70_000:
        return
    values = stream.read(((sample, 1.0),))
    peak = np.fmax.reduce(values, axis=None)
    lat = np.abs(stream.grid.points()[0])
    if stream.quantity in ("hur", "hurs"):
        too_small = 0 < peak < 1.6
    elif stream.quantity in ("hus", "huss"):
        too_small = 0 < peak < 4e-5 and np.nanmin(lat) < 45
    else:  # a small region may have next to no land or ice, but then not exactly 1 %
        is_global = np.nanmax(lat) > 75 and np.nanmin(lat) < 20
        too_small = (0 if is_global else 0.0099) < peak < 0.0101
        if stream.quantity == "siconc":  # a hot world's last ice is a trace in a few cells; a pack is dense and wide
            too_small = too_small and np.count_nonzero(values > 0.005) > 0.01 * values.size
    if too_small:
        quantity = QUANTITIES[stream.quantity]
        raise WrfbcError(
            f"{stream.where(sample)} is at most {peak:.3g} when taken to units of '{quantity.units}', "
            f"too little for {quantity.description}.",
            "Its units attribute does not fit its values: correct the attribute.",
        )


def _check_errata(stream: Stream) -> None:
    """Refuse or warn of a dataset version that its authors have reported as wrong."""
    for variable in stream.variables_of():
        erratum = _erratum_of(variable)
        if erratum and erratum.fatal:
            raise WrfbcError(
                f"{variable.store} is of a version that its authors report as wrong: {erratum.fault}.",
                "Download a later version, or another member.",
            )
        if erratum:
            stream.notice(f"includes a version ({erratum.versions}) that its authors report as wrong: {erratum.fault}")


def _erratum_of(variable: Variable) -> Erratum | None:
    """Return the erratum of a variable's file, if any. A file does not name its version, but ESGF's folders do."""
    origin = variable.origin
    if not origin.model:
        return None
    for path in variable.store.paths:
        name, table, *_ = [*path.name.split("_"), ""]
        # `latest` is a link to a version, and a version's files may be links to a pool.
        for folder in (path.absolute().parent.name, os.path.basename(os.path.realpath(path.parent))):
            erratum = find_erratum(origin.model, origin.experiment, origin.member, table, name, folder)
            if erratum and name == variable.name:
                return erratum
    return None


def _require_room_in_pores(stream: Stream, sample: int) -> None:
    """Raise an error if most of the top soil layer holds more water than soil can."""
    top = stream.read(((sample, 1.0),))[0]
    # Some centres write 0 or 1 at sea.
    soil = top[(np.abs(stream.grid.points()[0]) < _NO_ICE_SHEETS) & (top > 0.01) & (np.abs(top - 1) > 0.01)]
    if soil.size >= _ENOUGH_CELLS and np.mean(soil > _WETTEST_SOIL) > 0.5:
        raise WrfbcError(
            f"{stream.where(sample)} fills {np.median(soil):.0%} of the top layer's volume, more than soil has pores.",
            "The depths of its layers are wrong, or it is a share of the pores and not of the soil.",
        )


def require_consistent_terrain(fields: dict[str, np.ndarray], pressure: Stream, terrain: Stream) -> None:
    """Raise an error if surface pressure and terrain height do not fit ps = 101325 Pa exp(-z / 8 km)."""
    misfit = np.abs(np.log(fields["PSFC"] / 101_325) + fields["SOILHGT"] / _SCALE_HEIGHT)
    if misfit.max() > _PRESSURE_SLACK:
        worst = int(misfit.argmax())
        raise WrfbcError(
            f"{pressure} does not fit the terrain of {terrain}: "
            f"{fields['PSFC'].flat[worst] / 100:.0f} hPa at a height of {fields['SOILHGT'].flat[worst]:.0f} m.",
            "Check the terrain's units attribute, and that both are of one model.",
        )
