"""Drains a Kafka topic of JSON into Delta with Spark Structured Streaming."""

import sys

from pyspark.sql import SparkSession
from pyspark.sql.functions import col, from_json

servers, schema, folder = sys.argv[1:]
spark = SparkSession.builder.getOrCreate()
options = {"kafka.bootstrap.servers": servers, "subscribe": "orders", "startingOffsets": "earliest"}
messages = spark.readStream.format("kafka").options(**options).load()
parsed = messages.withColumn("data", from_json(col("value").cast("string"), schema))
rows = parsed.select("data.*", "key", "topic", "partition", "offset", "timestamp", "timestampType")
writer = rows.writeStream.format("delta").option("checkpointLocation", f"{folder}/checkpoint")
writer.trigger(availableNow=True).start(f"{folder}/table").awaitTermination()
