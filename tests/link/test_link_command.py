import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

import vcapp
from vcapp.cli import main
from vcapp.cli.link import _loss
from vcapp.markov import LossModel


def test_it_relays_by_saved_models_and_logs_until_it_is_ended(udp, tmp_path):
    client, server, model = udp(), udp(), LossModel.gilbert(0.2, 0.4)
    vcapp.save(model, tmp_path / "loss.json")
    vcapp.save(vcapp.HyperErlang([1], [2], [1.0]), tmp_path / "delay.json")
    files = [f"--{name}={tmp_path / name}.json" for name in ("loss", "delay")]
    options = (
        f"--to 127.0.0.1:{server.getsockname()[1]} --unit ms --in-order --seed 5 --duration 120"
    )
    command = [sys.executable, "-m", "vcapp", "link", *options.split(), *files]
    lost = model.sample(80, rng=5)["lost"].values.tolist()
    kept = [number for number in range(80) if not lost[number]]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, f"--log={tmp_path / 'log.csv'}"], **pipes) as process:
        try:
            host, port = json.loads(process.stdout.readline())["listen"].split(":")
            assert host == "127.0.0.1"
            for number in range(kept[-1] + 1):
                client.sendto(bytes([number]), (host, int(port)))
            assert [server.recv(1)[0] for _ in kept] == kept
        finally:
            process.terminate()
        assert f"{len(kept)} delivered" in process.communicate()[1]
    assert vcapp.read_trace(tmp_path / "log.csv")["lost"].values.tolist() == lost[: kept[-1] + 1]


def test_a_burst_is_packets_or_a_time():
    by_packet, by_time = _loss("5%", "4"), _loss("0.05", "50ms")
    assert [by_packet.loss_rate, by_time.loss_rate] == pytest.approx([0.05, 0.05])
    assert by_packet.mean_burst() == pytest.approx(4)
    assert by_time.mean_burst(1e-6) * 1e-6 == pytest.approx(0.05, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "Give --to"),
        ("--tun {to}", "exclude each other"),
        ("{to} --loss 5", "--loss must be a share"),
        ("{to} --loss absent.json", "or a file, not 'absent.json'"),
        ("{to} --delay absent.json", "or a file, not 'absent.json'"),
        ("{to} --burst 4", "needs a share"),
        ("{to} --loss 1% --burst 0.05", "add its unit"),
        ("{to} --loss 100% --burst 5", "below 100%"),
    ],
)
def test_bad_options_are_refused(udp, options, message):
    words = options.format(to=f"--to 127.0.0.1:{udp().getsockname()[1]}").split()
    result = CliRunner().invoke(main, ["link", "--duration", "0.01", *words])
    assert result.exit_code != 0
    assert message in result.stderr
