"""The variables and tables that a download takes, at every step and as monthly means.

CMIP7 has no tables. In their place stand its frequency and branding suffix, as in `6hr.tpt-al-hxy-u`.
"""

from wrfbc.archives.esgf.records import DatasetId, Published

Tables = dict[str, dict[str, list[str]]]  # for each quantity, the variables that give it and their tables; best first

_MODEL_LEVELS = ["6hrLev", "6hr.tpt-al-hxy-u"]
_AT_2_M = ["6hrPlevPt", "3hr", "3hr.tpt-h2m-hxy-u"]
_AT_10_M = ["6hrPlevPt", "3hr", "6hr.tpt-h10m-hxy-u", "3hr.tpt-h10m-hxy-u"]
_ICE = ["SIday", "SImon", "day.tavg-u-hxy-u", "mon.tavg-u-hxy-u"]
_LAYERS = ["day.tavg-sl-hxy-lnd", "mon.tavg-sl-hxy-lnd"]
_TOP_LAYER = ["day.tavg-d10cm-hxy-lnd", "mon.tavg-d10cm-hxy-lnd"]

_EVERY_STEP: Tables = {
    **{name: {name: _MODEL_LEVELS} for name in ("ta", "ua", "va", "hus")},
    "ps": {"ps": ["6hrLev", "3hr", "6hr.tpt-u-hxy-u", "3hr.tpt-u-hxy-u"]},
    "ts": {"ts": ["6hrPlevPt", "Eday", "Amon", "6hr.tpt-u-hxy-u", "day.tavg-u-hxy-u", "mon.tavg-u-hxy-u"]},
    "tos": {"tos": ["Oday", "Omon", "day.tavg-u-hxy-sea", "mon.tavg-u-hxy-sea"]},
    "siconc": {"siconc": _ICE, "siconca": _ICE},
    "snw": {"snw": ["6hrPlevPt", "day", "LImon", "day.tavg-u-hxy-lnd", "mon.tavg-u-hxy-lnd"]},
    "tsl": {"tsl": ["Eday", "Lmon", *_LAYERS]},  # 6hrPlevPt's has one layer only
    "mrsol": {"mrsol": ["6hrPlevPt", "Eday", "Emon", *_LAYERS, *_TOP_LAYER], "mrsos": ["day", "Lmon"]},
    **{name: {name: _AT_2_M} for name in ("tas", "huss")},
    **{name: {name: _AT_10_M} for name in ("uas", "vas")},
    "psl": {"psl": ["6hrPlevPt", "6hr.tpt-u-hxy-u"]},
}
_MONTHLY: Tables = {
    **{name: {name: ["Amon", "mon.tavg-p19-hxy-air"]} for name in ("ta", "ua", "va", "zg", "hur")},
    "hus": {"hus": ["Amon", "mon.tavg-p19-hxy-u"]},
    **{name: {name: ["Amon", "mon.tavg-u-hxy-u"]} for name in ("ps", "psl", "ts")},
    "tas": {"tas": ["Amon", "mon.tavg-h2m-hxy-u"]},
    "hurs": {name: ["Amon", "mon.tavg-h2m-hxy-u"] for name in ("hurs", "huss")},
    **{name: {name: ["Amon", "mon.tavg-h10m-hxy-u"]} for name in ("uas", "vas")},
    **{
        quantity: {name: [one for one in tables if "mon" in one] for name, tables in _EVERY_STEP[quantity].items()}
        for quantity in ("tos", "siconc", "snw", "tsl", "mrsol")
    },
}
FIXED = ("sftlf", "orog")
FIXED_TABLES = ["fx", "fx.ti-u-hxy-u"]
NEAR_SURFACE = ("tas", "huss", "uas", "vas", "psl")  # without them, a job derives these from the model levels
NEEDS = {"huss": "tas", "uas": "vas", "vas": "uas"}  # each is of no use without the other
_HEIGHT_MODELS = ("ACCESS-", "HadGEM3-", "UKESM", "UKCM", "KACE-")


def tables_for(monthly: bool) -> Tables:
    return _MONTHLY if monthly else _EVERY_STEP


def gives(quantity: str, dataset: DatasetId, monthly: bool) -> bool:
    """Return whether a dataset's variable and table can supply a quantity."""
    return dataset.table_id in tables_for(monthly)[quantity].get(dataset.variable_id, ())


def quantity_of(file: Published) -> str:
    """Return the quantity that a file supplies, such as siconc for a file of siconca."""
    variable = file.dataset.variable_id
    return next((quantity for quantity, own in tables_for(file.monthly).items() if variable in own), variable)


def optional(source_id: str, monthly: bool, with_steps: bool) -> set[str]:
    """Return the quantities without which a member still serves.

    Monthly means need soil and snow only `with_steps`, as the baseline of those. Files on hybrid pressure levels hold
    the surface pressure too, but those on height levels do not.
    """
    if monthly:
        return {"hur", "hurs", "psl", "uas", "vas"} | (set() if with_steps else {"snw", "tsl", "mrsol"})
    return {*NEAR_SURFACE} | (set() if source_id.startswith(_HEIGHT_MODELS) else {"ps"})


def meaning_of(dataset: DatasetId) -> str:
    """Return a dataset's variable by its CMIP6 name. In CMIP7, the top layer's mrsos is called mrsol too."""
    return "mrsos" if dataset.table_id in _TOP_LAYER else dataset.variable_id
