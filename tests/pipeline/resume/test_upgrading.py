"""What users are told about the files of an earlier version."""

import pytest

from tests.support import real_data
from tests.support.jobs import convert, correct, edited
from wrfbc import __version__
from wrfbc.pipeline.resume.provenance import provenance_path


@pytest.mark.parametrize(
    ("version", "levels", "told"),
    [("0.1.0", (500, 100, 70, 50), True), ("0.1.0", (850, 500), False), (__version__, (500, 100, 70, 50), False)],
)
def test_old_mean_heights_in_a_thick_layer_are_named(plasim, tmp_path, caplog, version, levels, told):
    """PlaSim's top two levels are at 38 and 119 hPa."""
    with edited(plasim / "model.nc", tmp_path / "model.nc") as file:
        file.wrfbc_version = version
    settings = {"levels": levels, "end": "2001-01-01_00", "allow_missing": True}
    correct(real_data("plasim/run"), tmp_path / "model.nc", plasim / "twin.nc", tmp_path / "out", **settings)
    assert ("whose heights at 100, 70, 50 hPa" in caplog.text) == told
    assert ("made by wrfbc 0.1.0" in caplog.text) == told


def test_resuming_a_set_of_the_first_release_says_so(baseline, tmp_path, caplog):
    convert(baseline / "cesm", tmp_path, end="1981-01-01_00", levels=(850, 500))
    provenance = provenance_path(tmp_path, "FILE")
    provenance.write_text(provenance.read_text().replace(f'"{__version__}"', '"0.1.0"'))
    convert(baseline / "cesm", tmp_path, end="1981-01-01_06", levels=(850, 500))
    assert "Keeping files made by wrfbc 0.1.0" in caplog.text
