"""For each command's help page: its examples, its most used options, and whether it resumes."""

from typing import NamedTuple


class Guide(NamedTuple):
    examples: list[str]  # each is what follows the command's name
    usual: str = ""  # options to list first, after the required ones
    resumes: bool = False


_PERIOD = "--out --start --end --wps --bbox --dry-run"

GUIDES = {
    "demo": Guide([""], resumes=True),
    "init": Guide(
        ["study --source-id MPI-ESM1-2-HR --experiment ssp585", "storm --pgw --warming-level 2,3 --wps namelist.wps"],
        "--source-id --experiment --wps --pgw --warming-level",
    ),
    "convert": Guide(["CMIP6 --start 2050-01-01 --end 2050-01-31 -o RAW"], _PERIOD, resumes=True),
    "climatology": Guide(
        ["CMIP6 --years 1981-2005 -o model.nc", "ERA5 --years 1981-2005 --like model.nc -o reference.nc"],
        "--years --like --dry-run",
        resumes=True,
    ),
    "correct": Guide(["CMIP6 --model model.nc --reference reference.nc --wps namelist.wps"], _PERIOD, resumes=True),
    "run": Guide(["namelist.wrfbc --dry-run", "namelist.wrfbc"], "--download --case --dry-run", resumes=True),
    "batch": Guide(
        ["namelist.wrfbc --scheduler slurm --account P123 --cores 16 -o jobs"], "--out --account --queue --cores"
    ),
    "scan": Guide(["CMIP6", "CMIP6 --warming-level 1.5,2,3"], "--member --warming-level"),
    "check": Guide(["OUTPUT --wps namelist.wps"], "--wps"),
    "inspect": Guide(["OUTPUT/FILE:2050-01-01_00 --table"], "--table --stats"),
    "diff": Guide(["OLD NEW --atol 0.01 --tolerance GHT=0.2,PMSL=1"], "--atol --tolerance"),
    "plot": Guide(["OUTPUT/FILE:2050-01-01_00 --field TT --level 850 -o t850.png"], "--field --level --minus --out"),
    "export": Guide(["'OUTPUT/FILE:2050-01-*' --field TT_SFC,SST -o january.nc"], "--field"),
    "report": Guide(["OUTPUT -o report.html"], "--out --case"),
    "pgw": Guide(
        ["ERA5 --from present.nc --to future.nc --wps namelist.wps", "ERA5 --uniform 2 --wps namelist.wps"],
        "--from --to --uniform --gases --out --start --end --wps --dry-run",
        resumes=True,
    ),
    "downscale": Guide(["CMIP6/tos --observed OISST --years 1995-2014 -o tos_fine.nc"], "--years --format --bbox"),
    "legacy": Guide(["mean namelist.input"]),
    "download cmip6": Guide(
        [
            "--experiment historical,ssp585",
            "--source-id MPI-ESM1-2-HR --experiment historical,ssp585 --monthly 1981-2005 --years 2050 --dry-run",
        ],
        "--source-id --years --out --bbox --wps --dry-run",
        resumes=True,
    ),
    "download era5": Guide(
        ["--years 1981-2005 -o ERA5", "--wps namelist.wps -o ERA5-event"],
        "--years --start --end --out --dry-run",
        resumes=True,
    ),
    "series adjust": Guide(
        ["--observed stations.nc --historical past.nc --future future.nc --var tasmax -o adjusted.nc"],
        "--method --window --years",
    ),
    "series evaluate": Guide(
        ["--observed gauge.csv --historical past.nc --future future.nc --var flow -o scores.csv"], "--out --plot"
    ),
    "series index": Guide(
        ["'wrfout_d01_*' --var T2 --every day --stations sites.csv -o t2.csv"], "--every --box --stations"
    ),
    "ensemble fit": Guide(["gfdl cesm miroc --forcing T2,PSFC --response SNOW,TSK -o modes.nc"], "--modes --plot"),
    "ensemble project": Guide(
        ["CMIP6/* --modes modes.nc --rename T2=tas,PSFC=ps --baseline 2015-2024 -o change.nc"], "--baseline --rename"
    ),
}
