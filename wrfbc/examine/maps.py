"""The map drawing that `plot` and the HTML report share."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from wrfbc.core.constants import is_land
from wrfbc.core.grid import Grid

_GREY = "0.8"  # where values are missing


def draw_map(
    axes: Axes,
    grid: Grid | None,
    values: np.ndarray,
    land: np.ndarray | None = None,
    *,
    title: str = "",
    units: str = "",
    signed: bool = False,
    limits: tuple[float, float] | None = None,
) -> None:
    """Draw one map with its colour bar, and the coastline of the mask `land`.

    Without a grid, the axes count points. `signed` centres the colours on zero. They span all values, unless `limits`
    fixes them.
    """
    rows, columns = values.shape
    x, y = (grid.lon, grid.lat) if grid else (np.arange(columns) + 1.0, np.arange(rows) + 1.0)
    finite = values[np.isfinite(values)].astype(np.float64)
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    reach = max(-low, high) or 1.0
    bottom, top = limits or ((-reach, reach) if signed else (low, high))
    colours = colormaps["RdBu_r" if signed else "viridis"].with_extremes(bad=_GREY)
    shown = np.ma.masked_invalid(values).astype(np.float64)
    mesh = axes.pcolormesh(x, y, shown, shading="nearest", cmap=colours, vmin=bottom, vmax=top, rasterized=True)
    if land is not None and min(rows, columns) > 1 and is_land(land).any() and not is_land(land).all():
        axes.contour(x, y, is_land(land).astype(float), [0.5], colors="black", linewidths=0.6)
    extend = ("neither", "min", "max", "both")[(low < bottom) + 2 * (high > top)]
    bar = axes.figure.colorbar(mesh, cax=axes.inset_axes((1.02, 0, 0.025, 1)), extend=extend)
    bar.set_label(units, parse_math=False)
    bar.ax.ticklabel_format(useOffset=False)
    axes.set_title(title, loc="left", fontsize="medium", parse_math=False)
    if grid is None:
        axes.set(aspect=1, xlabel="column", ylabel="row")
        return
    south, north = axes.get_ylim()
    axes.set(aspect=_aspect(grid), ylim=(max(south, -90), min(north, 90)))
    for axis, signs in ((axes.xaxis, "WE"), (axes.yaxis, "SN")):
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 3, 5, 6, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _, signs=signs: _degrees(value, signs)))


def _aspect(grid: Grid | None) -> float:
    """Return the aspect ratio that gives true shapes at the grid's middle latitude."""
    return 1 / max(np.cos(np.radians(grid.lat.mean())), 0.4) if grid and not grid.wraps else 1.0


def _degrees(value: float, signs: str) -> str:
    """Write an axis label such as 30°N. `signs` are the letters for negative and positive values."""
    value = round((value + 180) % 360 - 180, 6)
    return f"{abs(value):g}°{signs[int(value > 0)] if value % 180 else ''}"


def draw_outline(axes: Axes, lat: np.ndarray, lon: np.ndarray) -> None:
    """Draw the edge of a domain on an existing map, given the latitude and longitude of all its cell corners."""
    lat, lon = (np.concatenate([a[0], a[:, -1], a[-1, ::-1], a[::-1, 0]]) for a in (lat, lon))
    axes.set_autoscale_on(False)
    for turn in (-360, 0, 360, 720):  # whichever the map shows
        axes.plot(np.unwrap(lon, period=360) + turn, lat, color="magenta", linewidth=1.5, in_layout=False)


def height_over_width(grid: Grid) -> float:
    return float(np.ptp(grid.lat) * _aspect(grid) / (np.ptp(grid.lon) or 1))
