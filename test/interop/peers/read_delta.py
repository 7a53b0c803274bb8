"""Prints the rows of a Delta table as delta-rs reads them, as one JSON array."""

import json
import os
import sys

import pyarrow as pa
from deltalake import DeltaTable, QueryBuilder

options = {"AWS_ALLOW_HTTP": "true"} if sys.argv[1].startswith("s3://") else None
table = DeltaTable(sys.argv[1], storage_options=options)
rows = pa.table(QueryBuilder().register("t", table).execute("SELECT * FROM t").read_all()).to_pylist()
print(json.dumps(rows, default=str), flush=True)
# The native runtime can abort while the interpreter shuts down.
os._exit(0)
