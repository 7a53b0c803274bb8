"""Writes archives, and binary files with unusual types, into a folder."""

import bz2
import datetime
import decimal
import gzip
import io
import json
import lzma
import os
import pickle
import sys
import tarfile
import zipfile

import cramjam
import fastavro
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather as feather
import pyarrow.orc as orc
import pyarrow.parquet as pq

os.chdir(sys.argv[1])


def save(name, content):
    with open(name, "wb") as file:
        file.write(content)


def avro(name, fields, records, **settings):
    fields = [{"name": key, "type": kind} for key, kind in fields.items()]
    with open(name, "wb") as file:
        fastavro.writer(file, {"type": "record", "name": "Row", "fields": fields}, records, **settings)


def frame(name, data):
    data.to_parquet(f"{name}.parquet", row_group_size=2)
    feather.write_feather(pa.Table.from_pandas(data), f"{name}.feather", chunksize=2)
    data.to_pickle(f"{name}.pkl")


# Each archive holds the ids from 0 to 59,999, in more than one block of its codec.
halves = [b"".join(b"%d,name %d\n" % (n, n * 7919) for n in range(at, at + 30_000)) for at in (0, 30_000)]
members = {f"données/{'long' * 40}/{at}.csv": b"id,name\n" + half for at, half in enumerate(halves)}
for method in ("STORED", "DEFLATED", "BZIP2"):
    with zipfile.ZipFile(f"archive-{method}.zip", "w", getattr(zipfile, f"ZIP_{method}")) as archive:
        for name, content in members.items():
            with archive.open(name, "w", force_zip64=True) as member:
                member.write(content)
for ending, layout in (
    ("", tarfile.PAX_FORMAT),
    ("gz", tarfile.GNU_FORMAT),
    ("bz2", tarfile.PAX_FORMAT),
    ("xz", tarfile.GNU_FORMAT),
):
    with tarfile.open(f"archive-a.tar.{ending}".rstrip("."), f"w:{ending}", format=layout) as archive:
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
codecs = {
    "gz": gzip.compress,
    "bz2": lambda data: bz2.compress(data, 1),
    "xz": lzma.compress,
    "zst": cramjam.zstd.compress,
}
for ending, compress in codecs.items():
    save(f"archive-a.csv.{ending}", b"".join(bytes(compress(part)) for part in (b"id,name\n", *halves)))
for codec in ("bzip2", "xz"):
    avro(f"archive-{codec}.avro", {"id": "long"}, ({"id": n} for n in range(60_000)), codec=codec)

for unit in ("s", "ms", "us", "ns"):
    spans = pd.Series(pd.to_timedelta([-1, 90_000, None], unit="s")).astype(f"timedelta64[{unit}]")
    frame(f"duration-{unit}", pd.DataFrame({"d": spans}))
    pd.DataFrame({"id": 1, "d": spans}).to_parquet(f"fast-{unit}.parquet", engine="fastparquet")
pq.write_table(pa.table({"d": pa.array([1500], pa.duration("us"))}), "fine.parquet")
spans = [datetime.timedelta(seconds=-1), datetime.timedelta(seconds=90_000), None]
pl.DataFrame({"d": spans}).write_parquet("duration-polars.parquet")
pl.DataFrame({"d": spans}).write_ipc("duration-polars.feather")
save("duration-python.pkl", pickle.dumps({"d": spans}))
save("duration-scalars.pkl", pickle.dumps({"d": [pd.Timedelta(-1, "s"), np.timedelta64(25, "h"), pd.NaT]}))
inner = pa.table(
    {"s": pa.array([{"n": 5, "d": [1]}], pa.struct({"n": pa.int64(), "d": pa.list_(pa.duration("ms"))}))}
)
pq.write_table(inner, "inner.parquet")
feather.write_feather(inner, "inner.feather")

frequencies = "Y Y-JUN Q Q-MAR M 2M W W-WED D h 15min s ms us".split()
periods = pd.DataFrame(
    {
        each: pd.PeriodIndex(["1969-02-03", "2025-01-15 10:20:30.123456", None], freq=each)
        for each in frequencies
    }
)
frame("periods", periods)
starts = [
    {key: None if value is pd.NaT else value.start_time.isoformat() for key, value in row.items()}
    for row in periods.to_dict("records")
]
save("periods.json", json.dumps(starts).encode())

for name, ids in (("first", [1001, 1002, 1003]), ("second", [9, 7, 5]), ("uneven", [1, 2, 8])):
    frame(f"index-{name}", pd.DataFrame({"id": ids, "v": [f"v{each}" for each in ids]}).set_index("id"))
indexed = pd.DataFrame({"v": ["a", "b"]}, pd.RangeIndex(1, 3, name="id"))
pq.write_table(pa.Table.from_pandas(indexed).slice(1), "stale.parquet")
pq.write_table(pa.Table.from_pandas(indexed.reset_index()).slice(1), "reset.parquet")
noise = np.random.default_rng(1).integers(0, 2**62, 400_000)
large = pd.DataFrame({"n": np.arange(400_000), "a": noise, "b": noise}, pd.RangeIndex(7, 400_007, name="id"))
large.to_parquet("large-index.parquet", row_group_size=100_000)
large.reset_index().to_parquet("large.parquet", row_group_size=100_000, write_page_checksum=True)

wide = pl.DataFrame(
    {"a": pl.Series([-2, 10**30, None], dtype=pl.Int128), "u": pl.Series([0, 2**64, None], dtype=pl.UInt128)}
)
wide.write_parquet("int128.parquet")
wide.write_ipc("int128.feather", compression="zstd")
pq.write_table(
    pa.table({"city": ["café".encode(), None], "raw": [b"\xff", b""]}), "bytes.parquet", store_schema=False
)

unheld = {
    "decimal": pa.array([decimal.Decimal(10**50), None], pa.decimal256(76, 0)),
    "union": pa.UnionArray.from_dense(
        pa.array([0, 1], pa.int8()), pa.array([0, 0], pa.int32()), [pa.array([1]), pa.array(["a"])]
    ),
    "interval": pa.array([(1, 2, 3), None], pa.month_day_nano_interval()),
    "runs": pa.RunEndEncodedArray.from_arrays([2], ["a"]),
    "view": pa.array([["a"], None], pa.list_view(pa.string_view())),
    "nanos": pa.array([1, None], pa.timestamp("ns", "UTC")),
    "ages": pa.array([10**12, None], pa.duration("s")),
    "empty": pa.array([{}, None], pa.struct([])),
    "time": pa.array([-1_000_000, None], pa.time64("us")),
    "latin": pa.array([b"caf\xe9", None]).view(pa.string()),
}
for name, column in unheld.items():
    table = pa.table({"before": pa.array(["a", "b"]).dictionary_encode(), "odd": column, "id": [1, 2]})
    feather.write_feather(table, f"unheld-{name}.feather")
    with pa.ipc.new_stream(f"unheld-{name}.arrows", table.schema) as writer:
        writer.write(table)
    if name in ("decimal", "time"):
        pq.write_table(table, f"unheld-{name}.parquet")
orc.write_table(pa.table({"odd": pa.array([{"a": 1, "A": 2}, None]), "id": [1, 2]}), "unheld-names.orc")
orc.write_table(pa.table({"odd": pa.array([2**62, None], pa.timestamp("s")), "id": [1, 2]}), "unheld-far.orc")
pl.DataFrame({"odd": pl.Series([2**127 - 1, None], dtype=pl.Int128), "id": [1, 2]}).write_parquet(
    "unheld-int128.parquet"
)
with decimal.localcontext(prec=80):
    for name, kind, value in (
        (
            "decimal",
            {"type": "bytes", "logicalType": "decimal", "precision": 77, "scale": 38},
            decimal.Decimal("12.5"),
        ),
        (
            "scale",
            {"type": "bytes", "logicalType": "decimal", "precision": 77, "scale": 50},
            decimal.Decimal("0.5"),
        ),
        ("nanos", {"type": "long", "logicalType": "timestamp-nanos"}, 1),
        ("itself", "Row", {"odd": {"odd": None, "id": 8}, "id": 9}),
        ("empty", {"type": "record", "name": "Empty", "fields": []}, {}),
    ):
        avro(
            f"unheld-{name}.avro",
            {"odd": ["null", kind], "id": "long"},
            [{"odd": value, "id": 1}, {"odd": None, "id": 2}],
        )
pd.DataFrame({"odd": pd.interval_range(0, 2), "id": [1, 2]}).to_pickle("unheld-interval.pkl")
save("unheld-object.pkl", pickle.dumps([{"odd": range(3), "id": 1}, {"odd": None, "id": 2}]))

rows = pa.table({"id": range(20), "name": [f"né {n}" if n % 9 else None for n in range(20)]})
pq.write_table(rows, "counted.parquet", compression="none", row_group_size=10, store_schema=False)
pq.write_table(rows, "checksums.parquet", compression="none", use_dictionary=False, write_page_checksum=True)
pq.write_table(rows, "pages.parquet", compression="none", use_dictionary=False, max_rows_per_page=10)
feather.write_feather(rows, "counted.feather", compression="uncompressed", chunksize=10)
with pa.ipc.new_stream("counted.arrows", rows.schema) as writer:
    writer.write_table(rows, 10)

# One batch of several slices, and the same rows as Parquet.
numbers = [None if n % 7 == 0 else n for n in range(140_000)]
texts = [None if n is None else f"text {n} " * (n % 3) for n in numbers]
lists = [None if n is None else [n, None, -n][: n % 4] for n in numbers]
long = pa.table(
    {
        "n": numbers,
        "flag": [None if n is None else n % 3 == 0 for n in numbers],
        "text": texts,
        "large": pa.array(texts, pa.large_string()),
        "view": pa.array(texts, pa.string_view()),
        "coded": pa.array(texts).dictionary_encode(),
        "exact": pa.array(numbers, pa.decimal128(20, 2)),
        "bytes": pa.array([None if n is None else n.to_bytes(3, "big") for n in numbers], pa.binary(3)),
        "list": lists,
        "lists": pa.array([[each, each] for each in lists], pa.large_list(pa.list_(pa.int64()))),
        "pair": pa.array([[n, 1] for n in numbers], pa.list_(pa.int32(), 2)),
        "map": pa.array(
            [None if n is None else [("k", n % 2 == 0)][: n % 3] for n in numbers],
            pa.map_(pa.string(), pa.bool_()),
        ),
        "struct": [
            None if n is None else {"a": n, "b": each} for n, each in zip(numbers, lists, strict=True)
        ],
    }
)
feather.write_feather(long, "long.feather", chunksize=len(long))
pq.write_table(long, "long.parquet")
pd.DataFrame(np.zeros((100_000, 90), "int8")).to_pickle("values.pkl")
pd.DataFrame({"s": ["x" * 2**18] * 129}).to_pickle("bytes.pkl")
pd.DataFrame({"s": ["x" * 2**18] * 129}).to_parquet("saved.parquet")

text = "x" * 2**20
avro(
    "block-large.avro",
    {"s": "string"},
    ({"s": text} for _ in range(129)),
    codec="deflate",
    sync_interval=2**30,
)
avro("block-small.avro", {"s": "string"}, ({"s": text} for _ in range(129)), codec="deflate")
batch = pa.table({"id": range(129), "s": [text] * 129})
feather.write_feather(batch, "batch-large.feather", compression="zstd")
feather.write_feather(batch, "batch-small.feather", compression="zstd", chunksize=16)
save("600mb.gz", gzip.compress(b"\n" * 2**24) * 36)
