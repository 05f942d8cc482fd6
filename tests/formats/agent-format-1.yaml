# Format 1, but for `tls`, which needs keys. Files like this one must go on opening, so never edit it.
format: 1
site: MIA
token_file: token
store: store
quota: 40 TB
listen: 192.0.2.11:8471
lane_address: 198.18.0.1
root: .
datasets:
  - {name: orders, paths: [db/orders], value: 500, whole: true}
  - {name: logs, paths: ["log/**/*.gz", audit]}
snapshot: {command: snapshot --now, root: /mnt/snapshot, timeout: 30 s}
compression: zstd
congestion_control: reno
