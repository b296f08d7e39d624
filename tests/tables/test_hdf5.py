import errno
import resource
import signal

import h5py
import numpy as np
import pytest

from imrisearch.tables._hdf5 import new_hdf5

VALUES = np.random.default_rng(0).integers(-99, 99, (8, 4000), np.int16)


def write(path):
    with new_hdf5(path) as file:
        for number, row in enumerate(VALUES):
            file.create_dataset(f"{number}/values", data=row, compression="gzip")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("share", [0, 0.02, 0.3, 0.7, 0.95, 0.999])
def test_wherever_room_runs_out_that_is_the_only_error_and_no_file_is_left(share, tmp_path):
    write(tmp_path / "whole.h5")
    with h5py.File(tmp_path / "whole.h5") as file:
        np.testing.assert_equal([file[f"{number}/values"][:] for number in range(8)], list(VALUES))
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(
        resource.RLIMIT_FSIZE, (int(share * (tmp_path / "whole.h5").stat().st_size), limits[1])
    )
    try:
        with pytest.raises(OSError) as raised:
            write(tmp_path / "cut.h5")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert raised.value.errno == errno.EFBIG
    assert [path.name for path in tmp_path.iterdir()] == ["whole.h5"]
