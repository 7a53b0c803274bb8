"""Reads every column of an ORC or Avro file and prints its row count, or writes the ORC file from CSV."""

import sys

path = sys.argv[1]
if len(sys.argv) > 2:
    from pyarrow import csv, orc

    orc.write_table(csv.read_csv(sys.argv[2]), path, compression="zlib", dictionary_key_size_threshold=0.8)
elif path.endswith(".orc"):
    from pyarrow import orc

    print(orc.read_table(path).num_rows)
else:
    import fastavro

    with open(path, "rb") as file:
        print(sum(1 for _ in fastavro.reader(file)))
