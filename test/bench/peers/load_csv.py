"""Loads the rows with a positive amount into a partitioned Delta table. Arguments: tool, source, target."""

import os
import sys

tool, source, target = sys.argv[1:]

if tool == "pyarrow":
    import pyarrow.compute as pc
    import pyarrow.dataset as ds
    from deltalake import write_deltalake

    # Streamed, which is both its fastest way and its leanest.
    write_deltalake(
        target,
        ds.dataset(source, format="csv").scanner(filter=pc.field("amount") > 0).to_reader(),
        partition_by=["date"],
    )
elif tool == "pyarrow-small":
    import pyarrow.compute as pc
    from deltalake import write_deltalake
    from pyarrow import csv

    rows = csv.read_csv(source)
    write_deltalake(target, rows.filter(pc.greater(rows["amount"], 0)), partition_by=["date"])
elif tool == "polars":
    import polars as pl

    pl.scan_csv(source, try_parse_dates=True).filter(pl.col("amount") > 0).sink_delta(
        target, delta_write_options={"partition_by": ["date"]}
    )
elif tool == "awswrangler":
    import awswrangler as wr
    import pandas as pd

    wr.s3.to_deltalake(
        pd.read_csv(source).query("amount > 0"), target, partition_cols=["date"], s3_allow_unsafe_rename=True
    )
elif tool == "dlt":
    import dlt
    import pyarrow.compute as pc
    from pyarrow import csv

    rows = csv.read_csv(source)
    pipeline = dlt.pipeline(
        "bench",
        pipelines_dir=f"{target}.dlt",
        destination=dlt.destinations.filesystem(target),
        dataset_name="lake",
    )
    pipeline.run(
        rows.filter(pc.greater(rows["amount"], 0)),
        table_name="sales",
        table_format="delta",
        columns={"date": {"partition": True}},
    )
elif tool == "odibi":
    from odibi.connections.local import LocalConnection
    from odibi.engine.pandas_engine import PandasEngine

    engine, disk = PandasEngine(), LocalConnection(base_path="/")
    rows = engine.read(disk, "csv", path=source).query("amount > 0").reset_index(drop=True)
    engine.write(rows, disk, "delta", path=target, mode="append", options={"partition_by": ["date"]})
elif tool == "spark":
    from pyspark.sql import SparkSession

    # A declared schema spares Spark a second pass.
    schema = "id LONG, date DATE, customer STRING, product STRING, "
    schema += "quantity LONG, amount DOUBLE, region STRING, paid BOOLEAN"
    spark = SparkSession.builder.getOrCreate()
    spark.read.csv(source, schema, header=True).where("amount > 0").write.format("delta").partitionBy(
        "date"
    ).save(target)
    spark.stop()

# delta-rs can abort while the interpreter shuts down, and the peers are spared that time too.
os._exit(0)
