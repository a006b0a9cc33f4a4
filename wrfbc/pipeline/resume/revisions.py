"""Rules whose results have changed since an earlier release, and what a user is told of files that predate them.

A job lists the revisions that bear on its values, and records them. Files whose record lacks one are outdated. They
are kept, and new files follow today's rules. `--overwrite` makes the outdated ones again.
"""

from collections.abc import Collection

# By the name that provenance files and climatologies record: what the revision changed.
REVISIONS = {
    "scaled heights": "heights and PMSL after variance scaling",
    "MPAS skin": "SKINTEMP over water and near ice",
    "coasts and lakes": "SST, SEAICE and LANDSEA over land, for bays and lakes",
    "moving ice": "SST, the skin and the lowest air over sea ice",
    "stratospheric vapour": "RH in the stratosphere",
    "valleys": "PSFC, PMSL, and the air under the model's ground",
    "rough terrain": "PSFC over mountains",
    "monthly means": "RH, and the air near and under the ground, from monthly means",
    "model weights": "the change of models with unequal numbers of members",
    "incomplete fields": "the fields that some or all of the models lack",
    "rebuilt heights": "GHT and PSFC, which now fit the changed temperature",
}

# `pgw` lists this with every set. It changes no value, but tells a set whose user left fields out from one whose
# release could not change them.
ALL_FIELDS_OFFERED = "all fields offered"


def what_changed(names: Collection[str]) -> str:
    return "; ".join(REVISIONS[name] for name in REVISIONS if name in names)
