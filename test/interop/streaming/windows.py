"""Runs Spark Structured Streaming over a folder, a file a batch, and prints what each batch gives."""

import json
import sys

from pyspark.sql import SparkSession

folder, cases = sys.argv[1], json.loads(sys.argv[2])
spark = SparkSession.builder.getOrCreate()
results = {name: {} for name in cases}


def keep(name):
    def write(frame, batch):
        results[name][batch] = [row.asDict() for row in frame.collect()]

    return write


queries = {}
for name, case in cases.items():
    events = (
        spark.readStream.schema("id INT, k STRING, v INT, ts TIMESTAMP")
        .option("maxFilesPerTrigger", 1)
        .json(f"{folder}/landing/in")
        .withWatermark("ts", case["delay"])
    )
    if "distinct" in case:
        keys = case["distinct"]
        events = events.dropDuplicates(keys) if "ts" in keys else events.dropDuplicatesWithinWatermark(keys)
    events.createOrReplaceTempView("e")
    writer = spark.sql(case["spark"]).writeStream.outputMode(case["mode"]).foreachBatch(keep(name))
    writer = writer.option("checkpointLocation", f"{folder}/spark/{name}")
    queries[name] = writer.trigger(availableNow=True).start()

late = {}
for name, query in queries.items():
    query.awaitTermination()
    late[name] = sum(each.stateOperators[0].numRowsDroppedByWatermark for each in query.recentProgress)
print(json.dumps({"batches": results, "late": late}))
