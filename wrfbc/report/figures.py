"""Draws the report's figures. No text of the user's goes into them."""

from collections.abc import Iterator

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from wrfbc.core.fields import FIELDS
from wrfbc.examine.maps import draw_map, height_over_width
from wrfbc.report.contrasts import Contrast, Domain, as_shown
from wrfbc.report.means import spread
from wrfbc.report.measurements import Cycles

_NAMES = {"TT_SFC": "2 m temperature", "TT": "temperature", "SST": "SST", "PMSL": "sea-level pressure"}
_NAMES |= {"GHT": "height", "UU": "eastward wind", "RH": "relative humidity"}
_GROUPS = {
    "Temperature": ("TT_SFC", "TT"),
    "Sea, pressure, height, wind and humidity": ("SST", "PMSL", "GHT", "UU", "RH"),
}
_MAP_LEVEL = 50_000  # Pa, for heights
_LEAST_REACH = 0.1  # in any field's units; less would show rounding as if it were a pattern
_MOST_LINES = 3  # years in the annual cycle


def contrast_figures(contrast: Contrast) -> Iterator[tuple[str, Figure]]:
    """Yield figures with a row for each field and a column for each panel: maps, and zonal-mean sections."""
    domain, columns = contrast.domain, len(contrast.panels)
    for label, keys in _GROUPS.items():
        shown = [k for k in keys if k in contrast.shared_keys and np.isfinite(contrast.panels[0].fields[k]).any()]
        if not shown:
            continue
        figure, rows = _panels(len(shown), columns, height_over_width(domain.grid))
        for key, row in zip(shown, rows, strict=True):
            units, factor = as_shown(key)
            views = [_view(domain, key, factor * panel.fields[key]) for panel in contrast.panels]
            reach = max(colour_reach(values if is_map else values.T, domain.grid.lat) for _, values, is_map in views)
            for axes, panel, (name, values, is_map) in zip(row, contrast.panels, views, strict=True):
                title = f"{panel.title}: {name}"
                if is_map:
                    limits = (-reach, reach)
                    draw_map(
                        axes, domain.grid, values, domain.land, title=title, units=units, signed=True, limits=limits
                    )
                else:
                    _draw_section(axes, domain, values, title, units, reach)
                    row[0].set_ylabel("hPa")
                largest = f"largest {np.fmax.reduce(np.abs(values), axis=None):,.2f} {units}"
                box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 2}
                axes.text(0.985, 0.03, largest, ha="right", fontsize="small", bbox=box, transform=axes.transAxes)
        yield label, figure


def _panels(rows: int, columns: int, shape: float) -> tuple[Figure, np.ndarray]:
    """Create a figure with a grid of axes. `shape` is a map's height divided by its width.

    It is laid out by hand, in inches, because a layout engine would draw everything twice.
    """
    panel = float(np.clip(3.6 * shape, 1.92, 4.2))
    width, height = 5.3 * columns, (panel + 0.68) * rows
    margins = {"left": 0.75 / width, "right": 1 - 1.05 / width, "bottom": 0.33 / height, "top": 1 - 0.35 / height}
    figure = Figure((width, height))
    return figure, figure.subplots(
        rows, columns, squeeze=False, gridspec_kw=margins | {"wspace": 0.413, "hspace": 0.68 / panel}
    )


def colour_reach(values: np.ndarray, lat: np.ndarray) -> float:
    """Return the value at which the colour scale ends, for values whose first axis is latitude.

    It is weighted by area, so that neither mountain tops nor an ice sheet wash out the rest.
    """
    finite = np.isfinite(values)
    if not finite.any():
        return _LEAST_REACH
    areas = np.broadcast_to(np.cos(np.radians(lat)).clip(1e-6)[:, None], values.shape)
    usual = np.percentile(np.abs(values[finite]), 92, weights=areas[finite], method="inverted_cdf")
    return max(1.5 * float(usual), _LEAST_REACH)


def _view(domain: Domain, key: str, values: np.ndarray) -> tuple[str, np.ndarray, bool]:
    """Choose how to show a field. Returns a title, a 2-D array, and whether that is a map or a zonal-mean section."""
    if values.ndim == 2:
        return _NAMES[key], values, True
    if key == "GHT" or domain.levels.size == 1:
        index = int(np.abs(domain.levels - _MAP_LEVEL).argmin())
        return f"{domain.levels[index] / 100:g} hPa {_NAMES[key]}", values[index], True
    return f"zonal mean {_NAMES[key]}", np.ma.masked_invalid(values).mean(axis=2).filled(np.nan), False


def _draw_section(axes: Axes, domain: Domain, values: np.ndarray, title: str, units: str, reach: float) -> None:
    """Draw a zonal-mean section, latitude against pressure."""
    colours = colormaps["RdBu_r"].with_extremes(bad="0.8")
    lat, pressure = domain.grid.lat, domain.levels / 100
    mesh = axes.pcolormesh(lat, pressure, values, shading="nearest", cmap=colours, vmin=-reach, vmax=reach)
    extend = ("neither", "min", "max", "both")[int((values < -reach).any() + 2 * (values > reach).any())]
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.02, 0, 0.025, 1)), label=units, extend=extend)
    axes.set_title(title, loc="left", fontsize="medium")
    axes.set(ylim=(pressure[0], pressure[-1]))
    axes.locator_params(axis="x", nbins=7, steps=[1, 2, 3, 5, 6, 10])
    axes.xaxis.set_major_formatter(lambda value, _: f"{abs(value):g}°{'SN'[int(value > 0)] if value else ''}")


def cycle_figure(cycles: Cycles, levels: np.ndarray) -> Figure:
    """Draw the annual cycle of temperature at one point, after Figure 1 of NCAR/TN-515+STR."""
    figure = Figure((10.4, 3.8), layout="constrained")
    middles, period = np.array(cycles.months) - 0.5, cycles.period
    row = figure.subplots(1, len(cycles.spots), squeeze=False)[0]
    for index, (axes, (key, at)) in enumerate(zip(row, cycles.spots, strict=True)):
        axes.plot(middles, cycles.reference[index], "o-", color="black", ms=4, label="Reference climatology", zorder=3)
        axes.plot(middles, cycles.model[index], "o--", color="0.5", ms=4, label="Model climatology", zorder=3)
        for number, year in enumerate(spread(sorted({y for y, _ in period.months}), _MOST_LINES) if period else []):
            assert period
            for mean, style, word in ((period.raw, "--", "raw"), (period.written, "-", "written")):
                if mean:
                    gap = np.full((1, 1 + len(cycles.spots)), np.nan)  # no line across a month that is not there
                    days = np.concatenate([mean.days.get((year, month), gap) for month in range(1, 13)])
                    axes.plot(days[:, 0], days[:, 1 + index], style, color=f"C{number}", lw=1, label=f"{year}, {word}")
        name = _NAMES[key] if not FIELDS[key].upper_air else f"{levels[at[0]] / 100:g} hPa {_NAMES[key]}"
        axes.set_title(name, loc="left", fontsize="medium")
        axes.set(xlim=(0, 12), ylabel="K")
        axes.set_xticks(np.arange(12) + 0.5, list("JFMAMJJASOND"))
        axes.grid(axis="y", color="0.9")
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def residual_figure(residuals: dict[str, np.ndarray], levels: np.ndarray) -> Figure:
    """Draw the hydrostatic residual of each layer, for the written files and the raw input."""
    figure = Figure((10.4, 3.4), layout="constrained")
    middles = np.sqrt(levels[:-1] * levels[1:]) / 100
    for index, (axes, title) in enumerate(zip(figure.subplots(1, 2, sharey=True), ("RMS", "Largest"), strict=True)):
        for label, values in residuals.items():
            axes.plot(values[index], middles, "o-" if label == "Written" else "x--", ms=4, lw=1, label=label)
        axes.set_title(f"{title} residual of each layer", loc="left", fontsize="medium")
        axes.set(xlabel="m", ylabel="hPa", yscale="log", xlim=(0, None))
        ticks = (1000, 500, 200, 100, 50, 20, 10, 1)
        axes.set_yticks(ticks, [str(tick) for tick in ticks])
        axes.yaxis.set_minor_locator(NullLocator())
        axes.set_ylim(levels[0] / 100, levels[-1] / 100)
        axes.grid(color="0.9")
    axes.legend(frameon=False)
    return figure
