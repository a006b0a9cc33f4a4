"""Bias-corrected initial and boundary conditions for WRF and MPAS.

The names in `__all__`, here and in `wrfbc.series`, are the public API. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wrfbc._version import __version__
from wrfbc.core.errors import WrfbcError

if TYPE_CHECKING:
    from wrfbc.archives.cds.settings import Era5Settings
    from wrfbc.archives.download import download
    from wrfbc.archives.settings import Cmip6Settings
    from wrfbc.examine.checks.job import check
    from wrfbc.examine.compare import diff
    from wrfbc.examine.dataset import export
    from wrfbc.examine.listing import inspect
    from wrfbc.examine.plotting import plot
    from wrfbc.pipeline.averaging.job import climatology
    from wrfbc.pipeline.convert import convert, correct
    from wrfbc.pipeline.fine_sst.job import downscale
    from wrfbc.pipeline.fine_sst.settings import DownscaleSettings
    from wrfbc.pipeline.ncar.job import legacy
    from wrfbc.pipeline.outcome import Outcome
    from wrfbc.pipeline.scan import scan
    from wrfbc.pipeline.settings import (
        ClimatologySettings,
        CorrectionSettings,
        InputSettings,
        OutputSettings,
        WarmingSettings,
    )
    from wrfbc.pipeline.storyline import pgw
    from wrfbc.report.page import html_report
    from wrfbc.report.settings import ReportSettings
    from wrfbc.study.batch import batch
    from wrfbc.study.run import run

__all__ = [
    "ClimatologySettings",
    "Cmip6Settings",
    "CorrectionSettings",
    "DownscaleSettings",
    "Era5Settings",
    "InputSettings",
    "Outcome",
    "OutputSettings",
    "ReportSettings",
    "WarmingSettings",
    "WrfbcError",
    "__version__",
    "batch",
    "check",
    "climatology",
    "convert",
    "correct",
    "diff",
    "download",
    "downscale",
    "export",
    "html_report",
    "inspect",
    "legacy",
    "pgw",
    "plot",
    "run",
    "scan",
]

# Loaded on first use, so that importing wrfbc does not import NumPy.
_MODULES = {
    "ClimatologySettings": "pipeline.settings",
    "Cmip6Settings": "archives.settings",
    "CorrectionSettings": "pipeline.settings",
    "DownscaleSettings": "pipeline.fine_sst.settings",
    "Era5Settings": "archives.cds.settings",
    "InputSettings": "pipeline.settings",
    "Outcome": "pipeline.outcome",
    "OutputSettings": "pipeline.settings",
    "ReportSettings": "report.settings",
    "WarmingSettings": "pipeline.settings",
    "batch": "study.batch",
    "check": "examine.checks.job",
    "climatology": "pipeline.averaging.job",
    "convert": "pipeline.convert",
    "correct": "pipeline.convert",
    "diff": "examine.compare",
    "download": "archives.download",
    "downscale": "pipeline.fine_sst.job",
    "export": "examine.dataset",
    "html_report": "report.page",
    "inspect": "examine.listing",
    "legacy": "pipeline.ncar.job",
    "pgw": "pipeline.storyline",
    "plot": "examine.plotting",
    "run": "study.run",
    "scan": "pipeline.scan",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'wrfbc' has no attribute '{name}'")
    return getattr(import_module(f"wrfbc.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
