"""The Salmon River's observed flows, and a snowmelt model of it run in today's weather and in warmer futures.

`python -m tests.series.salmon` prints the scores that docs/validation.md quotes.
"""

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from tests.support import real_data

FILE = "series/Salmon-River-Near-Prince-George_meteo_daily.nc"
AREA = 4250e6  # m2
WARMING = 1.7  # K, chosen to bring the peak 30 days forward
PRECIPITATION_FACTORS = [0.85, 0.95, 1.05, 1.15, 1.25]


def runoff(precipitation, temperature):
    """Degree-day snow over a soil bucket and two linear reservoirs; uncalibrated, so biased. mm/day to m3/s."""
    snow = soil = 0.0
    park = np.empty(precipitation.size)
    for day, (fall, warmth) in enumerate(zip(precipitation.tolist(), temperature.tolist(), strict=True)):
        melt = min(snow + fall, 2.5 * warmth) if warmth > 0 else 0.0
        snow += fall - melt
        park[day] = melt * (soil / 150) ** 2
        soil = min(soil + melt - park[day], 150) * (1 - 0.002 * max(warmth, 0))
    routed = sum(share * lfilter([1 / days], [1, 1 / days - 1], park) for share, days in ((0.75, 10), (0.25, 150)))
    return routed * AREA / 1000 / 86400


def flows():
    """Observed, historical (water years 1956-1982) and five futures (the weather of 1984-2010, changed)."""
    with xr.open_dataset(real_data(FILE)) as data:
        data = data.load()
    observed = data["qobs"].where(data["qobs"] >= 0).assign_attrs(units="m3 s-1")
    fall, warmth = (data["rain"] + data["snow"]).values, (data["tmin"] + data["tmax"]).values / 2
    historical = observed.copy(data=runoff(fall, warmth)).sel(time=slice("1955-10", "1982-09"))
    futures = [observed.copy(data=runoff(fall * factor, warmth + WARMING)) for factor in PRECIPITATION_FACTORS]
    future = xr.concat(futures, xr.DataArray(PRECIPITATION_FACTORS, dims="wetness", name="wetness"))
    return observed.sel(time=slice("1955-10", "1982-09")), historical, future.sel(time=slice("1983-10", "2010-09"))


if __name__ == "__main__":
    from wrfbc.series import evaluate
    from wrfbc.series.score_table import format_summary

    print(format_summary(evaluate(*flows())))
