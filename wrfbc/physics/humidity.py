"""Humidity in its several forms. Temperatures in K, pressures in Pa, q in kg/kg, RH in percent.

RH is 100 e / es, and its phase says what es is:

- water: over liquid water at every temperature, as real.exe and MPAS read it.
- mixed: over ice below -20 C, over water above 0 C and linear between, as NCL's `relhum` has it.
- ecmwf: over ice below 250.16 K, over water above 273.16 K and quadratic between, as in ERA-Interim and ERA5.
- cmip: over ice below 0 C and over water above, as CMIP's tables define `hur` and `hurs`.
"""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy import float32 as f32
from numpy.typing import ArrayLike

from wrfbc.physics.elementary import ONE, ZERO, clip, exp
from wrfbc.runtime.jit import kernel

Phase = Literal["water", "mixed"]
WATER, MIXED, ECMWF = range(3)
PHASES = {"water": WATER, "mixed": MIXED, "ecmwf": ECMWF}
SATURATED = f32(100)
_EPSILON = f32(0.622)  # molar mass of water over that of dry air


def relative_humidity(t: ArrayLike, q: ArrayLike, p: ArrayLike, phase: Phase) -> np.ndarray:
    """Convert specific humidity to RH, within 0 to 100.

    RH = 100 e / es(T), where the vapour pressure is e = q p / (0.622 + 0.378 q).
    """
    return _elementwise(_relative_humidities, (t, q, p), PHASES[phase])


def specific_humidity(t: ArrayLike, rh: ArrayLike, p: ArrayLike, phase: Phase) -> np.ndarray:
    """Convert RH to specific humidity: q = 0.622 e / (p - 0.378 e), where e = es(T) RH / 100."""
    return _elementwise(_specific_humidities, (t, rh, p), PHASES[phase])


def from_dew_point(t: ArrayLike, td: ArrayLike, phase: Phase) -> np.ndarray:
    """Convert a dew point to RH = 100 es_water(Td) / es(T), within 0 to 100.

    A dew point is over water, also below freezing.
    """
    return _elementwise(_rescale, (SATURATED, td, t), WATER, PHASES[phase])


def convert_phase(rh: ArrayLike, t: ArrayLike, have: str, want: Phase) -> np.ndarray:
    """Convert RH from the phase `have` to the phase `want`: RH es_have(T) / es_want(T).

    Only the result is kept within 0 to 100, since air can be supersaturated over ice.
    """
    if have == "cmip":
        rh, have = rh * ice_over_water(t), "water"
    if PHASES[have] == PHASES[want]:
        return np.clip(np.asarray(rh, f32), ZERO, SATURATED)
    return _elementwise(_rescale, (rh, t, t), PHASES[have], PHASES[want])


def ice_over_water(t: ArrayLike) -> np.ndarray:
    """Return es_ice(T) / es_water(T) below 0 C, and 1 above."""
    return _elementwise(_ice_over_water, (t,))


def virtual_temperature(t: Any, q: Any) -> Any:
    """Return the virtual temperature Tv = T (1 + 0.61 q), for arrays or scalars."""
    return t * (ONE + f32(0.61) * q)


def virtual_temperature_from_rh(t: np.ndarray, rh: ArrayLike, p: ArrayLike, phase: Phase) -> np.ndarray:
    """Return the virtual temperature (K), given RH in place of specific humidity."""
    return virtual_temperature(t, specific_humidity(t, rh, p, phase))


def at_constant_vapour(rh: ArrayLike, t: ArrayLike, new_t: ArrayLike, phase: Phase) -> np.ndarray:
    """Return the RH that the same vapour has at the temperature `new_t`: RH es(T) / es(T'), within 0 to 100."""
    return _elementwise(_rescale, (rh, t, new_t), PHASES[phase], PHASES[phase])


virtual_temperature_at = kernel(forceinline=True)(virtual_temperature)


@kernel(forceinline=True)
def _saturation_over_ice(t: f32) -> f32:
    """Return es over ice (Pa), in Tetens' form with the IFS's constants."""
    return f32(611.21) * exp(f32(22.587) * (t - f32(273.16)) / (t + f32(0.7)))


@kernel(forceinline=True)
def _saturation_pressure(t: f32, phase: int) -> f32:
    """Return the saturation vapour pressure es (Pa) in a phase.

    Over water, Bolton (1980): 611.2 exp(17.67 (T - 273.15) / (T - 29.65)).
    """
    water = f32(611.2) * exp(f32(17.67) * (t - f32(273.15)) / (t - f32(29.65)))
    if phase == WATER:
        return water
    ice = _saturation_over_ice(t)
    if phase == MIXED:
        liquid = clip((t - f32(253.15)) * f32(1 / 20), ZERO, ONE)
    else:
        liquid = clip((t - f32(250.16)) * f32(1 / 23), ZERO, ONE)
        liquid *= liquid
    return liquid * water + (ONE - liquid) * ice


@kernel(forceinline=True)
def relative_humidity_at(t: f32, q: f32, p: f32, phase: int) -> f32:
    """The scalar form of `relative_humidity`, for kernels."""
    saturation = (_EPSILON + (ONE - _EPSILON) * q) * _saturation_pressure(t, phase)
    return clip(SATURATED * q * p / saturation, ZERO, SATURATED)


@kernel(forceinline=True)
def specific_humidity_at(t: f32, rh: f32, p: f32, phase: int) -> f32:
    """The scalar form of `specific_humidity`, for kernels."""
    e = clip(rh / SATURATED * _saturation_pressure(t, phase), ZERO, p)
    return _EPSILON * e / (p - (ONE - _EPSILON) * e)


@kernel()
def _relative_humidities(t: np.ndarray, q: np.ndarray, p: np.ndarray, out: np.ndarray, phase: int) -> None:
    for i in range(out.size):
        out[i] = relative_humidity_at(t[i], q[i], p[i], phase)


@kernel()
def _specific_humidities(t: np.ndarray, rh: np.ndarray, p: np.ndarray, out: np.ndarray, phase: int) -> None:
    for i in range(out.size):
        out[i] = specific_humidity_at(t[i], rh[i], p[i], phase)


@kernel()
def _rescale(rh: np.ndarray, t_have: np.ndarray, t_want: np.ndarray, out: np.ndarray, have: int, want: int) -> None:
    """Write RH es_have(t_have) / es_want(t_want) into `out`, within 0 to 100."""
    for i in range(out.size):
        ratio = _saturation_pressure(t_have[i], have) / _saturation_pressure(t_want[i], want)
        out[i] = clip(rh[i] * ratio, ZERO, SATURATED)


@kernel()
def _ice_over_water(t: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = clip(_saturation_over_ice(t[i]) / _saturation_pressure(t[i], WATER), ZERO, ONE)


def _elementwise(loop: Callable[..., None], arrays: tuple[ArrayLike, ...], *phases: int) -> np.ndarray:
    """Apply a compiled loop to arrays of any shape and type, by broadcasting and casting them piece by piece."""
    inputs = np.broadcast_arrays(*arrays)
    result = np.empty(inputs[0].shape, f32)
    access: Any = [["readonly", "contig", "aligned"]] * len(inputs) + [["writeonly", "contig"]]
    with np.nditer(
        [*inputs, result],
        ["external_loop", "buffered", "zerosize_ok"],
        access,
        op_dtypes=[f32] * len(access),
        order="C",
        casting="same_kind",
        buffersize=16384,
    ) as pieces:
        for piece in pieces:
            loop(*piece, *phases)
    return result
