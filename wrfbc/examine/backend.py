"""The xarray engine behind `xarray.open_dataset(path, engine="wrfbc")`.

xarray imports this module whenever it opens any file, so the heavy imports are inside the methods.
"""

import os
from collections.abc import Iterable
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint


class IntermediateBackend(BackendEntrypoint):
    """Opens a file, a folder or a glob lazily. -1e30 becomes NaN, and latitudes ascend."""

    description = "WPS intermediate files"

    def open_dataset(  # type: ignore[override]
        self,
        filename_or_obj: str | os.PathLike[str],
        *,
        drop_variables: str | Iterable[str] | None = None,
        mask_and_scale: bool = True,
        decode_times: Any = True,
        decode_timedelta: Any = False,
        decode_coords: Any = True,
        use_cftime: bool | None = None,
        calendar: str | None = None,
    ) -> xr.Dataset:
        from wrfbc.core.calendars import calendar_named
        from wrfbc.examine.dataset import encoded_dataset

        return xr.decode_cf(
            encoded_dataset(filename_or_obj, calendar_named(calendar) if calendar else None, masked=mask_and_scale),
            decode_times=decode_times,
            decode_timedelta=decode_timedelta,
            decode_coords=decode_coords,
            use_cftime=use_cftime,
            drop_variables=drop_variables,
        )

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        from wrfbc.wps.format import is_intermediate

        if not (isinstance(filename_or_obj, str | os.PathLike) and os.path.isfile(filename_or_obj)):
            return False
        with open(filename_or_obj, "rb") as file:
            return is_intermediate(file.read(12))
