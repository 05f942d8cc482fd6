# Every key of format 1. Files like this one must go on opening, so never edit it.
format: 1
interval: 30 s
sites:
  - name: MIA
    lat: 25.76
    lon: -80.19
    geocodes: [FLZ074, "012086"]
    allowed_sites: [ATL]
    datasets:
      - {name: orders, size: 2 TB, value: 500, whole: true}
      - {name: logs, size: 60 TB, value: 30}
  - {name: ATL, storage: 40 TB, data: 1 TiB, utility: {type: log, weight: 3, per: 1 GB}}
links:
  - {between: [MIA, ATL], capacity: 100 Gbps}
  - {from: MIA, to: ATL, capacity: [400 Gbps, 40 Gbps]}
threat:
  window: 15 min
  endangered:
    - site: MIA
      deadline: [{at: 10 min, probability: 0.25}, {at: 15 min, probability: 0.75}]
  insecure: [ATL]
  area: [[[-81, 25], [-79, 25], [-80, 27], [-81, 25]]]
wiring:
  MIA:
    datapath: 0x1a
    ports: {ATL: 2}
    agent: {url: "https://192.0.2.11:8471", address: 198.18.0.1, port: 1, token_file: mia.token}
  ATL:
    datapath: "000000000000001b"
    ports: {MIA: 7}
    agent: {url: "https://192.0.2.12:8471", address: 198.18.0.2, port: 3}
controller:
  credentials: keys
  state: runs.sqlite
  api: {listen: "192.0.2.1:443", tls: true}
  openflow:
    listen: 192.0.2.1:6633
    tls: true
    table: 2
    priority: 7
    cookie: 0xe1
    first_meter: 50
    last_meter: 59
    first_lane_port: 30000
  planning:
    algorithm: dual
    replan: false
    spread: false
    headroom: 10%
    whole_margin: 2%
    mtu: 9000
    time_limit: 4 s
  timing: {poll: 2 s, answer: 3 s, patience: 1 min}
  scale: {rate: 10, time: 2}
