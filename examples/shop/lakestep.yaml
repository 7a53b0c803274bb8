project: shop
state: { connection: lake, path: _lakestep }

connections:
  landing: { type: local, base_path: data/landing }
  lake: { type: local, base_path: data/lake }

pipelines:
  - pipeline: sales
    trigger:
      upload: { connection: landing, prefix: sales/, suffix: .csv }
    nodes:
      - name: raw
        read:
          format: csv
          schema: order_id BIGINT, date DATE, store STRING, product STRING, quantity INT, amount DECIMAL(10,2)
      - name: clean
        depends_on: [raw]
        transform:
          steps:
            - SELECT * FROM raw WHERE amount > 0
      - name: save
        depends_on: [clean]
        write: { connection: lake, path: sales, partition_by: [date] }

  - pipeline: daily_totals
    trigger:
      schedule: { cron: '0 3 * * *', timezone: UTC }
    params: { start_date: yesterday, end_date: yesterday }
    nodes:
      - name: sales
        read:
          connection: lake
          path: sales
          format: delta
          partition_filter: date BETWEEN $start_date AND $end_date
      - name: totals
        depends_on: [sales]
        transform:
          sql: SELECT date, sum(amount) AS total FROM sales GROUP BY date
        write:
          connection: lake
          path: totals
          mode: overwrite
          replace_where: date BETWEEN $start_date AND $end_date

environments:
  dev:
    connections:
      landing: { type: s3, bucket: shop-dev-landing }
      lake: { type: s3, bucket: shop-dev-lake }
  prod:
    production: true
    connections:
      landing: { type: s3, bucket: shop-landing }
      lake: { type: s3, bucket: shop-lake }
