"""The regional models that wrfbc writes for.

Each is a `Target`, which gives its grid, its last stages, the settings to print and the checks of its namelists.
"""

from collections.abc import Sequence
from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wrfbc.targets.base import Target
    from wrfbc.wps.region import Region

# By the value of --target; the first is the default. A name stands for its class, so that --help loads no NumPy.
TARGETS: "dict[str, type[Target] | str]" = {
    "wrf": "wrfbc.targets.wrf.target:Wrf",
    "mpas": "wrfbc.targets.mpas.target:Mpas",
}


def target_named(name: str) -> "type[Target]":
    kind = TARGETS[name]
    return resolve_name(kind) if isinstance(kind, str) else kind


def target_name(settings: "Region", asked: str) -> str:
    """Return the target that a job is for: the one `asked`, unless the settings name a mesh, which implies another."""
    if settings.mesh and not target_named(asked).has_mesh:
        return next(name for name in TARGETS if target_named(name).has_mesh)
    return asked


def region_for(settings: "Region", asked: str) -> Sequence[float] | None:
    """Return the west, east, south and north that the target needs for the settings' crop; None for no crop."""
    from wrfbc.wps.region import box_for

    box = box_for(settings)
    return box and target_named(target_name(settings, asked)).extend_box(box)


def widest_margin() -> int:
    """Return the most cells that any target needs around its region."""
    return max(target_named(name).margin for name in TARGETS)
