"""What wrfbc says of WRF's gas files, against WRF's own, and a written table in WRF's own reader."""

import subprocess

import numpy as np
import pytest

from tests.consumers.programs import installed
from tests.support import program
from wrfbc.targets.wrf import gas_table, gases

# What the reader takes from the rest of WRF. Before 4.4, a default build of wrf.exe does not call it.
SURROUNDINGS = """
module module_wrf_error
end module
logical function wrf_dm_on_monitor()
  wrf_dm_on_monitor = .false.
end function
integer function get_unused_unit()
  get_unused_unit = 20
end function
subroutine wrf_debug(level, text)
  character(*) text
end subroutine
subroutine wrf_error_fatal(text)
  character(*) text
  error stop text
end subroutine
"""
CALLER = """
use module_ra_clWRF_support
real(8) g(5)
do i = 0, 2
  call read_CAMgases(2021, 182. * i, 'RRTMG', g(1), g(2), g(3), g(4), g(5))
  print *, g * [1d6, 1d9, 1d9, 1d12, 1d12]
end do
end
"""


def test_each_of_wrfs_gas_files_is_known_by_its_values():
    paths = list(installed(f"{gases.GAS_FILE}.SSP245").parent.glob(f"{gases.GAS_FILE}.*"))
    assert [f"{gases.GAS_FILE}.{gases.suffix_of(path)}" for path in paths] == [path.name for path in paths]
    assert len(paths) == len(gases.GASES)


@pytest.mark.parametrize("years", [(2071, 2090), (1850, 1900)])
def test_wrfs_reader_finds_the_storylines_gases_all_through_the_events_year(years, tmp_path):
    original = installed(f"{gases.GAS_FILE}.SSP585")
    reader = original.resolve().parents[1] / "phys/module_ra_clWRF_support.F"
    if not reader.exists():
        pytest.skip("needs WRF's source")
    table = gas_table.read_gas_table(original)
    gas_table.write_gas_table(tmp_path / gases.GAS_FILE, table, (2021, 2021), table.mean(years), "a", "other years")
    (tmp_path / "read.F90").write_text(SURROUNDINGS + reader.read_text() + CALLER)
    subprocess.run([program("gfortran"), "-ffree-line-length-none", "read.F90", "-o", "read"], cwd=tmp_path, check=True)
    printed = subprocess.run(["./read"], cwd=tmp_path, check=True, capture_output=True, text=True).stdout
    rows = np.loadtxt(original, skiprows=2)
    expected = rows[(years[0] <= rows[:, 0]) & (rows[:, 0] <= years[1]), 1:].mean(axis=0)
    np.testing.assert_allclose(np.loadtxt(printed.splitlines()), [expected] * 3, atol=0.01)
