"""The shipped files, as a checkout finds them. ``.ci/check-wheel`` does the same for a wheel."""

from pathlib import Path

import pytest
from click.testing import CliRunner

import vcapp
from vcapp.cli.export import command


@pytest.mark.parametrize(
    ("part", "file"),
    [
        ([], "vcapp/vcapp.hpp"),
        (["cmake"], "CMakeLists.txt"),
        (["ns3"], "vcapp-application.cc"),
        (["schema"], "model.schema.json"),
    ],
)
def test_the_function_and_the_command_name_the_folder(part, file):
    folder = vcapp.get_include(*part)
    assert Path(folder).is_absolute() and Path(folder, file).is_file()
    assert CliRunner().invoke(command, ["--include-dir", *part]).stdout == f"{folder}\n"


def test_an_unknown_part_is_refused():
    with pytest.raises(vcapp.InputError, match=r"'ns3'.*not 'ns2'"):
        vcapp.get_include("ns2")
