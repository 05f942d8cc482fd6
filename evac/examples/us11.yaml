# The built-in drill: a hurricane on the Gulf coast, over a reconstruction of the paper's 11-site
# US network. Capacities are what other traffic is forecast to leave in each minute.
interval: 1 min
sites:
  - {name: SEA, lat: 47.61, lon: -122.33, storage: 60 TB}
  - {name: SJC, lat: 37.34, lon: -121.89, storage: 70 TB}
  - {name: LAX, lat: 34.05, lon: -118.24, storage: 50 TB}
  - {name: DEN, lat: 39.74, lon: -104.99, storage: 60 TB}
  - {name: DAL, lat: 32.78, lon: -96.8, storage: 20 TB}
  - {name: HOU, lat: 29.76, lon: -95.37, data: 50 TB, utility: {type: log, weight: 200}}
  - {name: CHI, lat: 41.88, lon: -87.63, storage: 90 TB}
  - {name: ATL, lat: 33.75, lon: -84.39, storage: 20 TB}
  - name: MIA
    lat: 25.76
    lon: -80.19
    datasets:
      - {name: orders, size: 3 TB, value: 300}
      - {name: customers, size: 5 TB, value: 250}
      - {name: media, size: 32 TB, value: 160}
  - {name: WDC, lat: 38.91, lon: -77.04, storage: 60 TB}
  - {name: NYC, lat: 40.71, lon: -74.01, storage: 70 TB}
links:
  - {between: [NYC, WDC], capacity: [360 Gbps, 360 Gbps, 360 Gbps, 400 Gbps]}
  - {between: [LAX, DAL], capacity: [200 Gbps, 180 Gbps, 400 Gbps, 380 Gbps]}
  - {between: [NYC, CHI], capacity: [180 Gbps, 140 Gbps, 360 Gbps, 260 Gbps]}
  - {between: [CHI, DAL], capacity: [160 Gbps, 120 Gbps, 100 Gbps, 320 Gbps]}
  - {between: [LAX, SJC], capacity: [360 Gbps, 180 Gbps, 80 Gbps, 400 Gbps]}
  - {between: [SEA, SJC], capacity: [120 Gbps, 100 Gbps, 100 Gbps, 200 Gbps]}
  - {between: [SEA, DEN], capacity: [220 Gbps, 80 Gbps, 360 Gbps, 280 Gbps]}
  - {between: [SJC, DEN], capacity: [360 Gbps, 200 Gbps, 400 Gbps, 220 Gbps]}
  - {between: [DEN, DAL], capacity: [260 Gbps, 380 Gbps, 80 Gbps, 120 Gbps]}
  - {between: [DEN, CHI], capacity: [360 Gbps, 240 Gbps, 340 Gbps, 120 Gbps]}
  - {between: [LAX, HOU], capacity: [240 Gbps, 280 Gbps, 220 Gbps, 400 Gbps]}
  - {between: [DAL, HOU], capacity: [260 Gbps, 80 Gbps, 120 Gbps, 140 Gbps]}
  - {between: [DAL, ATL], capacity: [320 Gbps, 140 Gbps, 260 Gbps, 320 Gbps]}
  - {between: [HOU, MIA], capacity: [120 Gbps, 80 Gbps, 80 Gbps, 200 Gbps]}
  - {between: [ATL, MIA], capacity: [200 Gbps, 100 Gbps, 380 Gbps, 320 Gbps]}
  - {between: [ATL, WDC], capacity: [320 Gbps, 340 Gbps, 120 Gbps, 200 Gbps]}
  - {between: [CHI, WDC], capacity: [240 Gbps, 280 Gbps, 120 Gbps, 260 Gbps]}
threat:
  window: 8 min
  endangered:
    - {site: MIA, deadline: 6 min}
    - {site: HOU}
  insecure: [ATL, DAL]
  area:
    - [[-79, 24.2], [-78.6, 26.8], [-83.5, 29.2], [-89, 30.8], [-95, 31.2], [-97.6, 29.6],
       [-96.6, 26.4], [-90, 24.8], [-84, 23.8], [-79, 24.2]]
