# Try it: lakestep stream run clicks --trigger available_now, then lakestep read data/lake/page_views
project: clicks

connections:
  landing: { type: local, base_path: data/landing }
  lake: { type: local, base_path: data/lake }

pipelines:
  - pipeline: clicks
    trigger:
      schedule: { cron: '*/5 * * * *' }
    streaming:
      trigger: { type: processing_time, interval: 5 seconds }
    nodes:
      - name: clicks
        read:
          format: file_stream
          connection: landing
          path: clicks
          schema: id BIGINT, page STRING, clicked_at TIMESTAMP
          options: { file_format: json }
          watermark: { column: clicked_at, delay: 5 minutes }
        transform: { sql: 'SELECT DISTINCT ON (id) * FROM input' }
        write: { connection: lake, path: clicks }
      - name: page_views
        depends_on: [clicks]
        transform:
          sql: |
            SELECT window.start AS starts_at, page, count(*) AS views
            FROM clicks GROUP BY window(clicked_at, '10 minutes'), page
        write: { connection: lake, path: page_views }

  - pipeline: taps
    streaming: { event_source: {} }
    nodes:
      - name: taps
        read:
          format: kinesis
          options: { streamName: taps, initialPosition: earliest }
          parse_json: true
          json_schema: id BIGINT, screen STRING
        expect: { on_fail: quarantine }
        write: { connection: lake, path: taps }

  - pipeline: orders
    streaming:
      event_source:
        arn: arn:aws:kafka:us-east-1:123456789012:cluster/shop/0b1c2d3e-0000-4000-8000-000000000000-1
    nodes:
      - name: orders
        read:
          format: kafka
          options: { kafka.bootstrap.servers: 'localhost:9092', subscribe: orders }
          parse_json: true
          json_schema: id BIGINT, status STRING
        write: { connection: lake, path: orders, mode: upsert, keys: [id] }

environments:
  prod:
    production: true
    state: { connection: lake }
    connections:
      landing: { type: s3, bucket: clicks-landing }
      lake: { type: s3, bucket: clicks-lake }
