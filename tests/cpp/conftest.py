import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

PROJECT = Path(__file__).parent / "user"


def need(found, reason):
    if not found:
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return found


def tool(name):
    path = os.pathsep.join([os.environ["PATH"], str(Path(sys.executable).parent)])
    return need(shutil.which(name, path=path), f"{name} is not installed")


def run(*command, status=0, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, timeout=600, **options)
    assert (done.returncode == 0) == (status == 0), (done.stdout + done.stderr)[-4000:].decode()
    return done.stderr if status else done.stdout


@pytest.fixture(scope="session")
def execute():
    """Run a program and give its output or, with a ``status``, its complaint."""
    return run


@pytest.fixture(scope="session")
def compiler():
    return tool(os.environ.get("CXX", "c++"))


@pytest.fixture(scope="session")
def build(compiler, tmp_path_factory):
    """Build targets of the user's project. All of pytest-xdist's workers share one build."""
    cmake, fcntl = tool("cmake"), pytest.importorskip("fcntl")
    root = tmp_path_factory.getbasetemp()
    root = root.parent if os.environ.get("PYTEST_XDIST_WORKER") else root

    def built(name, targets, *options):
        with (root / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            run(cmake, "-S", PROJECT, "-B", root / name, *options)
            run(cmake, "--build", root / name, "--target", *targets)
        return root / name

    return built


@pytest.fixture(scope="session")
def driver(build):
    """The sampler's test program, under the address and undefined-behaviour sanitizers."""
    program = build("plain", ["driver"]) / "driver"
    return lambda *arguments: run(program, *arguments)


@pytest.fixture(scope="session")
def ns3(build, compiler):
    """The folder with the programs for ns-3."""
    probe = b"#if !__has_include(<ns3/application.h>)\n#error\n#endif\n"
    found = subprocess.run([compiler, "-E", "-xc++", "-"], input=probe, capture_output=True)
    need(found.returncode == 0, "ns-3 is not installed (on Debian, libns3-dev)")
    return build("ns3", ["vcapp-bottleneck", "network"], "-DVCAPP_NS3=ON", "-DVCAPP_EXAMPLES=ON")


@pytest.fixture
def verdicts(driver, tmp_path):
    """What the driver says of each of some files' contents: "ok", or the error."""

    def load(contents, how="load"):
        paths = [tmp_path / str(number) for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)
        return [line.decode(errors="replace") for line in driver(how, *paths).splitlines()]

    return load
