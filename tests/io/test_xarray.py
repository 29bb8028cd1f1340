import subprocess
import sys

import pytest
import xarray as xr

import vcapp
from vcapp.trace import demo_trace


def test_the_engine_takes_the_readers_options(tmp_path):
    (tmp_path / "a.csv").write_text("t,size,other\n0,60,1\n5,70,9\n25,80,3\n")
    trace = xr.open_dataset(
        tmp_path / "a.csv", engine="vcapp", time_unit="ms", drop_variables="other"
    )
    assert trace.equals(vcapp.read_trace(tmp_path / "a.csv", ["gap", "size"], time_unit="ms"))
    assert trace.gap.values.tolist() == [0.005, 0.02]


def test_a_capture_needs_no_engine(tmp_path):
    demo_trace(50).vcapp.write(tmp_path / "a.pcap")
    assert xr.open_dataset(tmp_path / "a.pcap").identical(vcapp.read_trace(tmp_path / "a.pcap"))


def test_the_accessor_calls_the_functions():
    trace = demo_trace(2000)
    assert trace.vcapp.correlation(3).equals(vcapp.correlation(trace, 3))
    assert trace.vcapp.describe()["events"] == 2000
    assert list(trace.vcapp.as_trace(["size"])) == ["size"]
    assert trace.vcapp.fit(lags=1).correlation(1).equals(vcapp.fit(trace, lags=1).correlation(1))


@pytest.mark.parametrize(
    "imports",
    [
        "import xarray, vcapp",
        "import vcapp; assert 'xarray' not in sys.modules; find_spec('xarray'); import xarray",
    ],
)
def test_the_accessor_is_there_in_either_order_of_imports(imports):
    code = (
        "import sys; from importlib.util import find_spec; "
        f"{imports}; xarray.Dataset().vcapp.fit; "
        "assert not any('vcapp' in type(each).__module__ for each in sys.meta_path)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
