import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import vcapp
from vcapp.cli import main
from vcapp.io import write_batches
from vcapp.models.lazy import _Plan

pytestmark = pytest.mark.usefixtures("short_head")

SAVERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "txt": lambda f, path: path.write_text(
        "# a log\n" + f.to_csv(index=False, sep=";"), newline="\r\n"
    ),
    "jsonl": lambda frame, path: frame.to_json(
        path, orient="records", lines=True, date_format="iso", date_unit="us"
    ),
    "parquet": lambda frame, path: frame.to_parquet(path, row_group_size=500),
}


@pytest.mark.parametrize("suffix", SAVERS)
def test_a_file_in_chunks(log, tmp_path, assert_same_trace, suffix):
    SAVERS[suffix](log, path := tmp_path / f"log.{suffix}")
    lazy = vcapp.read_trace(path, chunks=1000)
    assert 5 <= len(lazy.chunksizes["event"]) <= 7
    assert_same_trace(lazy, vcapp.read_trace(path))


@pytest.mark.parametrize("name", ["azure-llm-conv.csv", "bellcore-100k.TL", "video-gop.csv"])
def test_real_traces_in_chunks(traces, assert_same_trace, name):
    lazy = vcapp.read_trace(traces / name, chunks=3000)
    assert_same_trace(lazy, vcapp.read_trace(traces / name))


@pytest.mark.parametrize("chunks", [None, 1000])
def test_a_folder(log, tmp_path, assert_same_trace, chunks):
    for number in range(12):
        log[500 * number :][:500].to_csv(tmp_path / f"log.{number}.csv.gz", index=False)
    (tmp_path / "_SUCCESS").touch()
    assert_same_trace(vcapp.read_trace(tmp_path, chunks=chunks), vcapp.as_trace(log))


@pytest.mark.parametrize("cell", ["oops", "inf", "1,2"])
def test_an_error_names_the_line_of_the_file(log, tmp_path, cell):
    lines = log.to_csv(index=False).splitlines()
    lines[4320] = cell + lines[4320][lines[4320].index(",") :]
    (tmp_path / "log.csv").write_text("\n".join(lines))
    with pytest.raises(vcapp.InputError, match=r"log\.csv.*line 4321\b"):
        vcapp.read_trace(tmp_path, chunks=1000)


@pytest.mark.parametrize("suffix", SAVERS)
@pytest.mark.parametrize("events", [slice(None), slice(-1, None)], ids=["all", "last"])
def test_a_file_that_changes_is_noticed(log, tmp_path, suffix, events):
    SAVERS[suffix](log, path := tmp_path / f"log.{suffix}")
    lazy = vcapp.read_trace(path, chunks=1000)
    SAVERS[suffix](log[:2500], path)
    with pytest.raises(vcapp.InputError, match="changed"):
        lazy.isel(event=events).compute()


@pytest.mark.parametrize("spoil", [lambda text: text[:-3], lambda text: text[:-9000] + "\n" * 9000])
def test_a_text_that_loses_its_end_is_noticed(log, tmp_path, spoil):
    log.to_csv(path := tmp_path / "log.csv", index=False)
    lazy = vcapp.read_trace(path, chunks=100)
    path.write_text(spoil(path.read_text()))
    with pytest.raises(vcapp.InputError, match="changed"):
        lazy.isel(event=[-1]).compute()


@pytest.mark.parametrize("suffix", ["parquet", "zarr", "csv", "nc", "parquet.gz"])
def test_a_lazy_sample_is_written_and_read_back(model, tmp_path, assert_same_trace, suffix):
    n = 600_000 if suffix == "zarr" else 9000
    path, wanted = tmp_path / f"trace.{suffix}", model.sample(n, 1)
    vcapp.write_trace(model.sample(50, 2), path)
    vcapp.write_trace(model.sample(n, 1, chunks=n // 7), path)
    assert [file.name for file in tmp_path.iterdir()] == [path.name]
    assert_same_trace(vcapp.read_trace(path), wanted)
    assert_same_trace(vcapp.read_trace(path, chunks=n // 4), wanted)
    if suffix in ("parquet", "zarr"):
        other = pd.read_parquet(path) if suffix == "parquet" else xr.open_zarr(path)
        np.testing.assert_array_equal(other["size"], wanted["size"])


def test_a_stream_draws_each_chunk_twice_at_most(model, tmp_path, monkeypatch):
    monkeypatch.setattr(vcapp.trace.chunked.chunks, "_VALUES_IN_A_CHUNK", 1)
    calls, draw = [], _Plan.draw
    monkeypatch.setattr(_Plan, "draw", lambda *a: calls.append(1) or draw(*a))
    with dask.config.set(num_workers=1):
        vcapp.write_trace(model.sample(2000, 1, chunks=100), tmp_path / "trace.csv")
    assert len(calls) == 39


@pytest.mark.parametrize("suffix", ["parquet", "zarr", "csv"])
def test_an_interrupted_write_leaves_what_was_there(model, tmp_path, monkeypatch, suffix):
    path, draw = tmp_path / f"trace.{suffix}", _Plan.draw
    vcapp.write_trace(model.sample(50, 2), path)

    def failing(self, at, place, *names):
        if place == (2,):
            raise KeyboardInterrupt
        return draw(self, at, place, *names)

    monkeypatch.setattr(_Plan, "draw", failing)
    with pytest.raises(KeyboardInterrupt), dask.config.set(scheduler="synchronous"):
        vcapp.write_trace(model.sample(600_000, 1, chunks=2**18), path)
    assert list(tmp_path.iterdir()) == [path] and vcapp.read_trace(path).sizes["event"] == 50


def test_parts_do_not_replace_a_folder_of_other_files(model, tmp_path):
    (folder := tmp_path / "trace.parquet").mkdir()
    (folder / "thesis.tex").touch()
    with pytest.raises(FileExistsError):
        vcapp.write_trace(model.sample(10, 0, chunks=5), folder)
    assert (folder / "thesis.tex").exists()


@pytest.mark.parametrize("suffix", ["parquet", "zarr"])
def test_the_commands(model, tmp_path, monkeypatch, assert_same_trace, assert_same_model, suffix):
    monkeypatch.chdir(tmp_path)
    vcapp.save(model, "model.json")
    for command in (
        f"sample model.json -n 9000 --seed 1 -o out.{suffix} --workers 2 --chunks 2000",
        f"fit out.{suffix} -o again.json --lags 2 --workers 2 --chunks 2000",
    ):
        result = CliRunner().invoke(main, command.split())
        assert result.exit_code == 0, result.output
    assert_same_trace(vcapp.read_trace(f"out.{suffix}"), model.sample(9000, 1))
    assert_same_model(vcapp.load("again.json"), vcapp.fit(model.sample(9000, 1), 2))
    result = CliRunner().invoke(main, ["sample", "model.json", "-n9", "-oa.csv", "--workers=2"])
    assert result.exit_code == 2 and "Parquet and Zarr" in result.output


@pytest.mark.parametrize("chunks", [None, 1000])
def test_a_folder_that_is_partitioned_by_a_key(log, tmp_path, assert_same_trace, chunks):
    log.to_parquet(tmp_path / "log", partition_cols=["kind"])
    (tmp_path / "log" / "kind=get" / "empty.parquet").touch()
    with pytest.warns(vcapp.TraceWarning, match="Sorted"):
        found = vcapp.read_trace(tmp_path / "log", ["gap", "size", "kind"], chunks=chunks)
    assert_same_trace(found, vcapp.as_trace(log))


def test_a_folder_by_day_and_by_a_number(log, tmp_path):
    keyed = log.assign(day=np.repeat(["2024-03-01", "2024-03-02"], 3000), rack=log.index // 1000)
    keyed.to_parquet(tmp_path / "log", partition_cols=["day", "rack"])
    trace = vcapp.read_trace(tmp_path / "log", ["gap", "rack"])
    assert trace["rack"].values.tolist() == keyed["rack"].tolist()[1:]
    assert "day" not in vcapp.read_trace(tmp_path / "log")


def test_a_column_that_varies_only_later_is_pointed_out(log, tmp_path):
    log.assign(zone=np.arange(len(log)) // 5000).to_csv(tmp_path / "log.csv", index=False)
    with pytest.warns(vcapp.TraceWarning, match="'zone' is constant at first"):
        assert "zone" not in vcapp.read_trace(tmp_path / "log.csv", chunks=1000)


def test_times_of_day_across_midnight_are_not_misread(log, tmp_path):
    times = log["timestamp"] - pd.Timedelta(minutes=40)
    log.assign(timestamp=times.dt.strftime("%H:%M:%S.%f")).to_csv(tmp_path / "a.csv", index=False)
    np.testing.assert_allclose(vcapp.read_trace(tmp_path / "a.csv").gap, vcapp.as_trace(log).gap)
    lazy = vcapp.read_trace(tmp_path / "a.csv", chunks=1000)
    np.testing.assert_allclose(lazy.gap, vcapp.as_trace(log).gap)


@pytest.mark.parametrize(
    "change",
    [
        lambda log: log.assign(size=log["size"].astype(str) + " KiB", n=log.index % 20 * 2.5),
        lambda log: log.assign(gap=np.random.default_rng(0).random(len(log))),
    ],
    ids=["amounts", "another gap"],
)
def test_columns_mean_in_chunks_what_they_mean_whole(log, tmp_path, assert_same_trace, change):
    change(log).to_csv(path := tmp_path / "log.csv", index=False)
    lazy = vcapp.read_trace(path, time="timestamp", chunks=1000)
    assert_same_trace(lazy, vcapp.read_trace(path, time="timestamp"))


@pytest.mark.parametrize("suffix", ["zarr", "nc", "parquet", "csv"])
def test_batches_must_agree(model, tmp_path, assert_same_trace, suffix):
    path, whole = tmp_path / f"trace.{suffix}", model.sample(900, 1)
    first, second = whole.isel(event=slice(300)), whole.isel(event=slice(300, None))
    write_batches([first, first.head(event=0), second[["kind", "size", "gap"]]], path)
    for batches, complaint in [
        ([first, second.drop_vars("size")], "batch 1 has"),
        ([first, second.assign(size=second["size"] / 2)], "batch 1 has"),
        ([first.to_dataframe()], "not a Dataset"),
        ([], "empty"),
    ]:
        with pytest.raises(vcapp.InputError, match=complaint):
            write_batches(batches, path)
    assert_same_trace(vcapp.read_trace(path), whole)
