"""MPAS as a target."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from wrfbc.core.errors import WrfbcError
from wrfbc.core.fields import FIELDS, Stage
from wrfbc.core.grid import AnyGrid
from wrfbc.core.remedies import Remedy, advise
from wrfbc.runtime.namelist import Group
from wrfbc.runtime.progress import log
from wrfbc.sources.source import Source
from wrfbc.targets.base import Box, CheckedFiles, DailySet, Target, TargetSettings
from wrfbc.targets.mpas.check import INIT_GROUPS, MODEL_GROUPS, MpasCheck
from wrfbc.targets.mpas.grid import require_fit_for_mpas, require_input_from_180
from wrfbc.targets.mpas.settings import mpas_settings
from wrfbc.targets.mpas.stages import add_specific_humidity, cool_ice_edge, prepare_mpas_lakes
from wrfbc.targets.set_facts import SetFacts
from wrfbc.wps.domain import width_of
from wrfbc.wps.findings import Remark
from wrfbc.wps.region import box_for

_LAYOUT = "MPAS rules"  # a key in the provenance. Sets without it have the layout of version 0.1.0
_HUMIDITY_NEEDS = {"SPECHUMD": {"TT", "RH"}, "SPECHUMD_SFC": {"TT_SFC", "RH_SFC", "PSFC"}}


class Mpas(Target):
    """init_atmosphere reads the main set directly, and SST and ice from a daily set of surface updates."""

    margin = 3  # MPAS does not notice when it interpolates from beyond the files' edge
    has_mesh = True
    namelist_groups = (*INIT_GROUPS, *MODEL_GROUPS)
    namelists = "MPAS's namelist.init_atmosphere or namelist.atmosphere"

    def __init__(self, settings: TargetSettings, begun: Mapping[str, Any]) -> None:
        super().__init__(settings, begun)
        # All files of a set must have one layout. That of 0.1.0 has WRF's crop and mask, and no SPECHUMD.
        self._has_first_layout = bool(begun) and _LAYOUT not in begun
        if self._has_first_layout:
            self.revisions.append("MPAS skin")
            log.warning(
                "Going on as an earlier wrfbc began these MPAS files: without SPECHUMD, and with the same crop and "
                "mask. MPAS gets wrong stratospheric humidity from them, and lakes may get a far sea's ice. "
                + advise(Remedy("{} mends that.", overwrite=True))
            )

    @staticmethod
    def extend_box(box: Box) -> Box:
        """Start a region in the western hemisphere at 180 E, or MPAS gets fill values in u10 and v10."""
        west, east, south, north = box
        if west % 360 <= 180 or not (abs(west) <= 720 and abs(east) <= 720):  # the last is refused later
            return west, east, south, north
        return 180, min(west % 360 + width_of(west, east), 540), south, north

    def crop(self) -> dict[str, Any]:
        if self._has_first_layout:
            return {"box": super().crop()["box"] if self.settings.mesh else box_for(self.settings)}
        if self.settings.masked == "missing":  # the mesh's lakes must find some SST
            return super().crop() | {"surfaces": ("land", "sea")}
        return super().crop()

    def require_input(self, grid: AnyGrid, box: Box | None) -> None:
        if not self._has_first_layout:
            require_input_from_180(grid, box, self.settings)

    def require_output(self, source: Source, box: Box | None, has_minutes: bool) -> None:
        require_fit_for_mpas(source, box, self.settings)
        if has_minutes:
            raise WrfbcError("MPAS reads only whole hours.", Remedy("Set {} and {}.", "start", "interval"))

    def extra_fields(self, source: Source) -> list[str]:
        """Add specific humidity, since MPAS's own conversion from RH is far too moist in very cold air."""
        if self._has_first_layout:
            return []
        return [key for key, needs in _HUMIDITY_NEEDS.items() if needs <= source.recipes.keys()]

    def daily_sets(self, source: Source, stem: str) -> list[DailySet]:
        if "SST" not in source.recipes:
            return []
        keys = [key for key in source.recipes if FIELDS[key].in_updates]
        if "LANDSEA" in keys and self.settings.masked == "fill" and not self._has_first_layout:
            keys[keys.index("LANDSEA")] = "LANDSEA_SFC"  # it masks only the shore
        return [DailySet("SST" if stem == "FILE" else f"SST_{stem}", keys)]

    def own_stages(self, source: Source) -> list[Stage]:
        return [
            partial(cool_ice_edge, source.coast),
            partial(prepare_mpas_lakes, source.coast),
            partial(add_specific_humidity, self.extra_fields(source), source.rh_phase),
        ]

    def record(self) -> dict[str, Any]:
        return {} if self._has_first_layout else {_LAYOUT: 2}

    def printed_settings(self, facts: SetFacts) -> list[str]:
        return mpas_settings(facts, self.settings.mesh)

    @staticmethod
    def reads(groups: list[Group]) -> bool:
        return _is_for_init(groups) or any(group.name == "nhyd_model" for group in groups)

    @staticmethod
    def check_namelists(namelists: list[list[Group]], files: CheckedFiles) -> Iterator[Remark]:
        check = MpasCheck(files.sets, files.named, files.mesh)
        for groups in filter(_is_for_init, namelists):
            yield from check.init(groups)
        for groups in namelists:
            if not _is_for_init(groups):
                yield from check.model(groups)


def _is_for_init(groups: list[Group]) -> bool:
    """Return whether a namelist is that of init_atmosphere, and not that of the model."""
    return any(group.name in INIT_GROUPS or "config_init_case" in group for group in groups)
