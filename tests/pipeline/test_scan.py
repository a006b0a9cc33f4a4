import json

import numpy as np
import pytest

import wrfbc
from tests import support
from tests.sources.planet import HOURS, LEVELS, cmip6, era5, frame, grid, put, save
from tests.support.jobs import convert
from wrfbc.pipeline.scan import scan_text
from wrfbc.sources.readers import detect


@pytest.fixture(scope="module")
def patchy(tmp_path_factory):
    """No snow or ice, a gap in the wind, a second SST, and things of no use."""
    files = cmip6()
    wind = files.pop("6hrLev/ua.nc")
    files |= {"6hrLev/ua1.nc": wind.isel(time=slice(3)), "6hrLev/ua2.nc": wind.isel(time=slice(5, None))}
    files["SIday/siconc.nc"] = files["SIday/siconc.nc"].rename(siconc="siconca")
    data, truth = frame(grid(), edges=np.array([0, 744]))
    files["LImon/snw.nc"] = put(data, snc=(truth.snow, "m"), tos=(truth.sst, "K"))
    folder = save(files, tmp_path_factory.mktemp("patchy"))
    (folder / "README").write_text("Notes")
    return folder


def test_json(patchy):
    found = json.loads(support.wrfbc("scan", patchy, "--json").stdout)
    assert found == wrfbc.scan(patchy)
    assert found["source"] == ["PLANET ssp245 r1i1p1f1"]
    assert (found["calendar"], found["frequency"]) == ("noleap", "6-hourly")
    assert found["periods"] == ["2015-01-01_00 to 2015-01-01_12", "2015-01-02_06 to 2015-01-02_18"]
    assert found["missing_fields"] == ["SEAICE", "SNOW"]
    feeds = {key: [found["variables"][index] for index in how["variables"]] for key, how in found["fields"].items()}
    assert [variable["name"] for variable in feeds["GHT"]] == ["ta", "hus", "ps", "orog"]
    assert feeds["UU"][0]["files"] == [str(patchy / "6hrLev/ua1.nc"), str(patchy / "6hrLev/ua2.nc")]
    (sst,) = feeds["SST"]
    assert (sst["frequency"], sst["start"], sst["end"]) == ("daily means", "2015-01-01_00", "2015-01-02_23")
    assert (found["unused"], found["passed_over"]) == (["snc"], [str(patchy / "README")])


def test_text(patchy):
    text = " ".join(scan_text(wrfbc.scan(patchy)).split())
    for words in (
        f"Folder: {patchy} Times: 6-hourly, noleap calendar",
        "ua, eastward wind: 6-hourly, 2015-01-01_00 to 2015-01-02_18; 14 levels; grid 1 6hrLev/ua1.nc and 1 more",
        "tos, sea surface temperature: monthly means, 2015-01-01_00 to 2015-01-31_23; grid 1; not used",
        "ST000010 ST010040 ST040100 ST100200 from tsl",
        "Missing: SEAICE SNOW",
        "--variable siconc=siconca",
        "snow water equivalent (H2OSNO, snw, sd), for SNOW",
        "ua1.nc lacks 2015-01-01_18 to 2015-01-02_00",
    ):
        assert words in text
    assert "Nothing is missing" not in text


def test_all_else_is_listed_beside_an_unfinished_file(tmp_path):
    folder = save(cmip6(HOURS[:2]), tmp_path)
    wind = folder / "6hrLev/ua.nc"
    begun = wind.read_bytes()[:-100]
    wind.unlink()
    without = wrfbc.scan(folder)
    wind.write_bytes(begun)
    found = wrfbc.scan(folder)
    assert found | {"damaged_files": []} == without and "UU" in found["missing_fields"]
    done = support.wrfbc("scan", folder, status=2)
    assert f"left out above:\n  {wind} is truncated" in done.stdout and "6hrLev/va.nc" in done.stdout
    assert "1 unfinished or damaged file" in done.stderr
    for inputs, names in ((wind, {}), (folder, {"ua": "ua"})):
        with pytest.raises(wrfbc.WrfbcError, match=r"^\S+ua\.nc is truncated"):
            wrfbc.scan(inputs, variable=names)


def test_a_shared_gap_is_told_once(tmp_path):
    files = cmip6()
    for name in ("6hrLev/ua.nc", "6hrLev/va.nc"):
        files[name] = files[name].drop_isel(time=[3, 4])
    files["6hrLev/hus.nc"] = files["6hrLev/hus.nc"].drop_isel(time=[3])
    told = sorted(wrfbc.scan(save(files, tmp_path))["missing_times"])
    assert len(told) == 2 and told[1].endswith("hus.nc lacks 2015-01-01_18")
    assert told[0] == "each of ua, va lacks 2015-01-01_18 to 2015-01-02_00"


def test_a_named_variable_is_used(patchy):
    assert wrfbc.scan(patchy, wrfbc.InputSettings(variable={"siconc": "siconca"}))["missing_fields"] == ["SNOW"]
    with pytest.raises(wrfbc.WrfbcError, match="Did you mean snc"):
        wrfbc.scan(patchy, wrfbc.InputSettings(variable={"snw": "sncd"}))


def test_a_whole_input_and_one_without_times(tmp_path):
    folder = save(cmip6(HOURS[:2]), tmp_path)
    assert scan_text(wrfbc.scan(folder)).endswith("Nothing is missing.")
    fixed = wrfbc.scan(folder / "fx")
    assert list(fixed["fields"]) == ["LANDSEA", "SOILHGT"] and "Times:" not in scan_text(fixed)


def test_workers_index_as_one_process_does(tmp_path, monkeypatch):
    folder = save(era5() | {"tos.nc": cmip6(calendar="standard")["Oday/tos.nc"]}, tmp_path / "in", "NETCDF4")
    alone = convert(folder, tmp_path / "alone", levels=LEVELS)
    shared, run_tasks = [], detect.run_tasks
    monkeypatch.setattr(detect, "run_tasks", lambda *arguments: shared.append(True) or run_tasks(*arguments))
    monkeypatch.setattr(detect, "_SECONDS_BEFORE_WORKERS", 0)
    monkeypatch.setattr(detect, "_WORTH_SENDING", 0)
    together = convert(folder, tmp_path / "together", levels=LEVELS, workers=2)
    assert shared and [path.read_bytes() for path in together] == [path.read_bytes() for path in alone]
    (folder / "z.nc").touch()
    with pytest.raises(wrfbc.WrfbcError, match=r"z\.nc is empty"):
        convert(folder, tmp_path / "bad", levels=LEVELS, workers=2)
