"""A PostgreSQL table into a Delta table with connectorx and deltalake."""

import sys

import connectorx
from deltalake import write_deltalake

url, table, target, partitions = sys.argv[1:]
split = {"partition_on": "id", "partition_num": int(partitions)} if partitions != "1" else {}
rows = connectorx.read_sql(url, f"SELECT * FROM {table}", return_type="arrow", **split)
write_deltalake(target, rows)
