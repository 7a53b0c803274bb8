"""Reads a table's ids with delta-rs."""

import json
import os
import sys

from deltalake import DeltaTable

ids = DeltaTable(sys.argv[1]).to_pyarrow_table().column("id").to_pylist()
print(json.dumps({"rows": len(ids), "distinct": len(set(ids)), "min": min(ids), "max": max(ids)}), flush=True)
# The Arrow threads of delta-rs can abort an ordinary exit.
os._exit(0)
