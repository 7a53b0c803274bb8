project: plugins

plugins:
  paged_api: paged-api.ts
  duckdb_file: duckdb-file.ts

connections:
  lake: { type: local, base_path: data/lake }

pipelines:
  - pipeline: tickets
    params: { status: open }
    nodes:
      - name: tickets
        read:
          format: paged_api
          partition_filter: status = $status
          options:
            url: ${API_URL:-http://127.0.0.1:8080/tickets}
            token: ${API_TOKEN:-none}
        write: { connection: lake, path: tickets, mode: overwrite }

  - pipeline: orders
    nodes:
      - name: orders
        read:
          format: duckdb_file
          path: data/shop.duckdb
          partition_filter: id > 1
          options: { table: orders }
        write: { connection: lake, path: orders, mode: overwrite }
