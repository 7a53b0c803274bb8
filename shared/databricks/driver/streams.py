"""Runs a stage whose first node reads a stream: what is there now, batch by batch."""

from collections.abc import Callable

from columns import Json
from pyspark.sql import DataFrame, SparkSession

Batch = Callable[[DataFrame, Json], None]


def drain(spark: SparkSession, source: Json, process: Batch) -> None:
    """Calls `process` with each batch's rows and the txn to write them under."""

    def on_batch(rows: DataFrame, number: int) -> None:
        # A new checkpoint counts from 0 again, so the query's own id is part of the txn.
        query_id = rows.sparkSession.read.json(f"{source['checkpoint']}/metadata").first().id
        process(rows, {"query": query_id, "version": number})

    stream = spark.readStream.format(source["format"]).options(**source["options"]).load(source["uri"])
    writer = stream.writeStream.option("checkpointLocation", source["checkpoint"]).trigger(availableNow=True)
    writer.foreachBatch(on_batch).start().awaitTermination()
