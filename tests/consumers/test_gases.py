"""What wrfbc says of WRF's gas files, against WRF's own."""

from tests.consumers.programs import installed
from wrfbc.targets.wrf import gases


def test_each_of_wrfs_gas_files_is_known_by_its_values():
    paths = list(installed(f"{gases.GAS_FILE}.SSP245").parent.glob(f"{gases.GAS_FILE}.*"))
    assert [f"{gases.GAS_FILE}.{gases.suffix_of(path)}" for path in paths] == [path.name for path in paths]
    assert len(paths) == len(gases.GASES)
