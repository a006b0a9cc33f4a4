"""A stored climatology stands in for input that was deleted, and for nothing else."""

import shutil

import netCDF4
import pytest

from wrfbc import WrfbcError, run
from wrfbc.demo.cesm import write_cesm
from wrfbc.demo.era import write_era
from wrfbc.demo.world import World


def rerun(folder, model="", reference="input='era'", overwrite=True):
    (folder / "n").write_text(
        f"""&wrfbc years=1981, months=1, levels=1000,850,500,200, workers=1 /
        &model input='cesm' {model} /
        &reference {reference} /
        &case name='X', input='future', start='2050-01-01', end='2050-01-01' /"""
    )
    return run(folder / "n", overwrite=overwrite)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("deleted") / "study"
    write_cesm(folder / "cesm", World(bias=1), days=31, shape=(9, 12), levels=12)
    write_cesm(folder / "future", World(bias=1), start="2050", days=1, shape=(9, 12), levels=12)
    write_era(folder / "era", World(), levels=(1000, 850, 500, 200))
    rerun(folder)
    return folder, shutil.copytree(folder, folder.with_name("copy"))


@pytest.fixture
def study(made):
    """The finished study, in the place that its climatologies record."""
    folder, copy = made
    shutil.rmtree(folder, ignore_errors=True)
    return shutil.copytree(copy, folder)


def largest(folder):
    return max(sorted(path for path in folder.rglob("*") if path.is_file()), key=lambda path: path.stat().st_size)


@pytest.mark.parametrize("old_is_deleted", [False, True])
def test_another_reference_that_lacks_a_variable_is_an_error(study, old_is_deleted):
    largest(shutil.copytree(study / "era", study / "other")).unlink()
    if old_is_deleted:
        shutil.rmtree(study / "era")
    with pytest.raises(WrfbcError):
        rerun(study, reference="input='other'")


def test_a_mistyped_input_is_an_error(study):
    shutil.rmtree(study / "era")
    with pytest.raises(WrfbcError, match="another input"):
        rerun(study, reference="input='erra'")


def test_other_files_in_the_same_folder_are_not_taken_for_a_deletion(study):
    largest(study / "cesm").unlink()
    for path in list((study / "cesm").rglob("*.nc")):
        path.rename(path.with_name(f"new_{path.name}"))
    with pytest.raises(WrfbcError, match="missing"):
        rerun(study)


@pytest.mark.parametrize("overwrite", [False, True])
def test_input_may_be_deleted_wholly_or_in_part(study, caplog, overwrite):
    shutil.rmtree(study / "era")
    largest(study / "cesm").unlink()
    assert rerun(study, overwrite=overwrite)[-1].kept
    assert "model.nc as it is" in caplog.text and "reference.nc as it is" in caplog.text


def test_overwrite_does_not_remake_it_from_what_remains(study):
    before = (study / "OUTPUT/model.nc").read_bytes()
    largest(study / "cesm").unlink()
    assert rerun(study, model=", allow_missing=.true., allow_gaps=.true.")[-1].kept
    assert (study / "OUTPUT/model.nc").read_bytes() == before


def test_overwrite_replaces_a_damaged_climatology(study):
    (study / "OUTPUT/reference.nc").write_bytes(b"CDF")
    assert not rerun(study)[1].kept


def test_the_study_may_be_moved(study, tmp_path):
    shutil.rmtree(study / "era")
    largest(study / "cesm").unlink()
    assert rerun(shutil.move(study, tmp_path / "my [study]"), overwrite=False)[-1].kept


@pytest.mark.parametrize(
    "setting",
    [
        "levels=1000,500",
        "years=1982",
        "months=1,2",
        "rh_phase='mixed'",
        "by_hour=.true.",
        "variable='tos=t'",
        "member='r2i1p1f1'",
        "resolution=20",
    ],
)
def test_other_settings_are_an_error(study, setting):
    shutil.rmtree(study / "cesm")
    with pytest.raises(WrfbcError, match=f"another {setting.partition('=')[0]}"):
        rerun(study, model=f", {setting}")


def test_a_reference_is_not_kept_under_another_model_grid(study):
    shutil.rmtree(study / "era")
    with pytest.raises(WrfbcError, match="another grid or terrain"):
        rerun(study, model=", resolution=20")


def test_a_regional_climatology_stands_in_only_for_its_region(study):
    region = ", resolution=5, bbox=0,30,0,20"
    with pytest.raises(WrfbcError):  # the case is global
        rerun(study, model=region)
    shutil.rmtree(study / "cesm")
    for other in (", resolution=5", ", resolution=5, bbox=150,180,-60,-40"):
        with pytest.raises(WrfbcError, match="another region"):
            rerun(study, model=other)


@pytest.mark.parametrize("also_deleted", [False, True])
def test_a_damaged_file_is_an_error(study, also_deleted):
    if also_deleted:
        largest(study / "cesm").unlink()
    largest(study / "cesm").write_bytes(b"")
    with pytest.raises(WrfbcError, match="empty"):
        rerun(study)


def test_without_saved_settings_the_warning_names_what_was_not_compared(study, caplog):
    shutil.rmtree(study / "cesm")
    (study / "OUTPUT/.model.nc.settings").unlink()
    assert rerun(study, model=", variable='snd=none'")[-1].kept
    assert "does not record variable" in caplog.text


def test_files_that_a_long_list_leaves_out_may_be_the_deleted_ones(study, caplog):
    with netCDF4.Dataset(study / "OUTPUT/model.nc", "a") as file:
        first, *rest = file.inputs.split(", ")
        file.inputs = f"{first} and {len(rest)} more"
    for path in rest:
        (study / path).unlink()
    rerun(study)
    assert "model.nc as it is" in caplog.text


def test_other_values_under_the_old_names_are_not_taken_for_a_deletion(study):
    shutil.rmtree(study / "era")
    write_era(study / "era", World(bias=1), levels=(1000, 850, 500, 200))
    largest(study / "era").unlink()
    with pytest.raises(WrfbcError, match=r"missing|none of the times"):
        rerun(study)
