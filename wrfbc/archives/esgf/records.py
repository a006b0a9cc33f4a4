"""Parses an ESGF index's records of datasets and files. They are untrusted, so an unexpected record is dropped."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from wrfbc.archives.experiments import MONTHLY_FOLDER
from wrfbc.archives.settings import ADDRESS, NAME
from wrfbc.core.calendars import DAY, HOUR
from wrfbc.sources.readers.variable import label_seconds

_DATASET = re.compile(r"CMIP6\." + rf"({NAME})\." * 8 + r"(v[0-9]{1,10})")
# Only the region glb is the globe. After it come the frequency, the variable, the branding suffix and the grid.
_CMIP7_DATASET = re.compile(
    r"MIP-DRS7\.CMIP7\." + rf"({NAME})\." * 5 + r"glb\." + rf"({NAME})\." * 4 + r"(v[0-9]{1,10})"
)
_FILE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,200}\.nc")
_DATES = re.compile(r"_(\d{6,14})-(\d{6,14})\.nc$")
_CHECKSUM = re.compile("(md5|sha1|sha256|sha512):[0-9a-f]{32,128}")


class DatasetId(NamedTuple):
    """The parts of a dataset's identifier. In CMIP7, `table_id` is the frequency, a dot, and the branding suffix."""

    activity: str
    institution: str
    source_id: str
    experiment_id: str
    member_id: str
    table_id: str
    variable_id: str
    grid_label: str
    version: str

    @property
    def project(self) -> str:
        return project_of_table(self.table_id)

    @property
    def is_sub_daily(self) -> bool:
        return self.table_id[0].isdigit()

    def __str__(self) -> str:
        if self.project == "CMIP7":
            frequency, suffix = self.table_id.split(".")
            return ".".join(["MIP-DRS7.CMIP7", *self[:5], "glb", frequency, self.variable_id, suffix, *self[7:]])
        return ".".join(["CMIP6", *self])


def project_of_table(table: str) -> str:
    return "CMIP7" if "." in table else "CMIP6"


def dataset_id(text: str) -> DatasetId:
    """Parse a dataset's identifier, which may be followed by the data node's name."""
    text = text.partition("|")[0]
    if found := _DATASET.fullmatch(text):
        return DatasetId(*found.groups())
    if found := _CMIP7_DATASET.fullmatch(text):
        *run, frequency, variable, suffix, grid, version = found.groups()
        return DatasetId._make([*run, f"{frequency}.{suffix}", variable, grid, version])
    raise ValueError("not a global dataset of CMIP6 or CMIP7")


@dataclass(frozen=True)
class Published:
    """One version of one file on ESGF, with the addresses of its copies."""

    dataset: DatasetId
    name: str
    size: int
    checksum: str  # such as sha256:...; empty if there is none
    urls: tuple[str, ...]
    monthly: bool = False  # it is taken for a climatology of monthly means. A case may take the same file too

    def __post_init__(self) -> None:
        is_named = _FILE_NAME.fullmatch(self.name) and (self.is_fixed or _DATES.search(self.name))
        has_checksum = not self.checksum or _CHECKSUM.fullmatch(self.checksum)
        if not (is_named and has_checksum and 0 < self.size < 1e13 and all(map(ADDRESS.fullmatch, self.urls))):
            raise ValueError("not a file of a CMIP run")

    @property
    def key(self) -> tuple[DatasetId, str, bool]:
        """What all copies of the file share, if they are taken for the same use."""
        return self.dataset, self.name, self.monthly

    @property
    def is_fixed(self) -> bool:
        return self.dataset.table_id.partition(".")[0] == "fx"

    @property
    def path(self) -> Path:
        """The file's path within the download's folder."""
        if self.is_fixed:
            return Path("fx", self.name)
        return Path(MONTHLY_FOLDER if self.monthly else "", self.dataset.experiment_id, self.name)

    @cached_property
    def span(self) -> tuple[int, int]:
        """The file's first time and the one after its last, from its name.

        The name gives no calendar, so every month counts as 31 days.
        """
        ((first, last),) = _DATES.findall(self.name)
        step = {6: 31 * DAY, 8: DAY}.get(len(last), 6 * HOUR)
        return _time(first), _time(last) + step


def _time(digits: str) -> int:
    return label_seconds(int(digits[:4]), int(digits[4:6]), int(digits[6:8] or 1), int(digits[8:10] or 0))


def value_of(record: dict[str, Any], key: str) -> str:
    """Return a record's value as text. Most values come as lists of one."""
    value = record.get(key, "")
    if isinstance(value, list):
        value = next(iter(value), "")
    return str(value)


def file_of(record: dict[str, Any], dataset: DatasetId) -> Published:
    """Parse a file's record. Raises ValueError or TypeError if it cannot be used."""
    entries = [str(entry).split("|") for entry in record.get("url", ())]
    urls = tuple(entry[0] for entry in entries if entry[-1] == "HTTPServer" and ADDRESS.fullmatch(entry[0]))
    checksum = value_of(record, "checksum").lower()
    if checksum:
        checksum = value_of(record, "checksum_type").lower().replace("-", "") + ":" + checksum
    return Published(dataset, value_of(record, "title"), int(value_of(record, "size")), checksum, urls)
