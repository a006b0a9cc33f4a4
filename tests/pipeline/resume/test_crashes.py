"""Inputs that change under a job, and outputs that a node's crash left unwritten."""

import os
import shutil

import pytest

from tests.support.jobs import convert
from tests.support.scale import FLAGS, Gate, contents, converted, ending, identities, sample


def unwrite(path, first, last):
    """Zeros in place of a share of the file, with its size and times as they were."""
    status, data = path.stat(), bytearray(path.read_bytes())
    part = slice(int(first * len(data)), int(last * len(data)))
    data[part] = bytes(len(data[part]))
    path.write_bytes(data)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize("part", [(0, 1), (0, 0.1), (0.9, 1), (0.1, 0.2), (0.45, 0.55), (0.8, 0.9)])
def test_an_unwritten_file_is_written_again(days, tmp_path, part):
    period = {"start": "1984-02-27", "end": "1984-02-27"}
    files = convert(days, tmp_path, **period)
    whole, before = contents(tmp_path), identities(tmp_path)
    unwrite(files[2], *part)
    convert(days, tmp_path, **period)
    assert contents(tmp_path) == whole
    assert [name for name, identity in identities(tmp_path).items() if identity != before[name]] == [files[2].name]


def test_a_file_that_an_earlier_crash_left_unwritten_is_found_too(tmp_path):
    out = shutil.copytree(sample() / "whole", tmp_path / "out")
    os.utime(out / "FILE:1981-12-30_06", (1e9, 1e9))
    unwrite(out / "FILE:1981-12-30_06", 0.5, 1)
    assert converted(sample() / "model", out).kept == 15
    assert contents(out) == contents(sample() / "whole")


def copy_with_the_old_time(source, target):
    status = target.stat()
    shutil.copyfile(source, target)
    os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns))


def move_over(source, target):
    os.replace(shutil.copyfile(source, target.with_name(".new")), target)


@pytest.mark.parametrize(
    ("name", "replace", "workers"),
    [
        ("atmos_ta.nc", shutil.copyfile, 1),
        ("atmos_ta.nc", copy_with_the_old_time, 2),
        ("atmos_ua.nc", move_over, 1),
        ("atmos_zsfc.nc", shutil.copyfile, 1),  # read once, before the change
    ],
)
def test_an_input_that_changes_stops_the_job(tmp_path, name, replace, workers):
    model, out = shutil.copytree(sample() / "model", tmp_path / "model"), tmp_path / "out"
    gate = Gate(tmp_path / "gate")
    gate.close(":1982")
    with gate.wrfbc("convert", model, "-o", out, *FLAGS, "--workers", workers) as process:
        gate.held(workers, process)
        assert (model / name).stat().st_size == (sample() / "truth" / name).stat().st_size
        replace(sample() / "truth" / name, model / name)
        gate.open()
        status, messages = ending(process)
    assert status == 2 and f"{name} has changed since this job began" in messages
    assert contents(out).items() <= contents(sample() / "whole").items()


def test_a_climatology_is_not_made_from_two_versions_of_a_file(tmp_path):
    model, gate = shutil.copytree(sample() / "model", tmp_path / "model"), Gate(tmp_path / "gate")
    gate.close("npz")
    flags = ("--years", 1981, "--months", "11,12", "--levels", "850,500", "--workers", 1)
    with gate.wrfbc("climatology", model, "-o", tmp_path / "a.nc", *flags) as process:
        gate.held(1, process)
        shutil.copyfile(sample() / "truth/atmos_ta.nc", model / "atmos_ta.nc")
        gate.open()
        status, messages = ending(process)
    assert status == 2 and "atmos_ta.nc has changed" in messages and not (tmp_path / "a.nc").exists()


def test_a_climatology_that_changes_stops_a_correction(tmp_path):
    reference, gate = shutil.copyfile(sample() / "truth.nc", tmp_path / "truth.nc"), Gate(tmp_path / "gate")
    gate.close(":1981-12-31")
    means = ("--model", sample() / "model.nc", "--reference", reference, "-o", tmp_path / "out", "--workers", 1)
    with gate.wrfbc("correct", sample() / "model", *means, "--start", "1981-12-30", "--end", "1981-12-31") as process:
        gate.held(1, process)
        shutil.copyfile(sample() / "model.nc", reference)
        gate.open()
        status, messages = ending(process)
    assert status == 2 and "truth.nc has changed" in messages


def test_a_new_mode_or_link_is_no_change(tmp_path):
    model, out = shutil.copytree(sample() / "model", tmp_path / "model"), tmp_path / "out"
    gate = Gate(tmp_path / "gate")
    gate.close(":1982")
    with gate.wrfbc("convert", model, "-o", out, *FLAGS, "--workers", 1) as process:
        gate.held(1, process)
        (model / "atmos_ta.nc").chmod(0o444)
        os.link(model / "atmos_ua.nc", tmp_path / "link")
        gate.open()
        assert ending(process)[0] == 0
    assert contents(out) == contents(sample() / "whole")
