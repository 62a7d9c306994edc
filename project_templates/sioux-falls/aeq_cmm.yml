# Sioux Falls, from AequilibraE's example: 24 zones, 76 links and 360,600 trips.
# Run this file with: aeq-cmm run <project folder>
format_version: 1

traffic_classes:
  - car:
      matrix_name: demand_omx
      matrix_core: matrix
      network_mode: c
      pce: 1
      blocked_centroid_flows: false
      skims:
        free_flow_time: [final, blended]

assignment:
  title: Traffic in Sioux Falls
  algorithm: cmm-sue  # or mnp-sue, psl-sue, c-logit-sue, mnl-sue, or a stock one such as bfw
  max_iter: 250
  rgap: 1.0e-6
  vdf: BPR
  alpha: b
  beta: power
  capacity_field: capacity
  time_field: free_flow_time
  time_unit: minutes  # as they are usually read
  result_name: base
  save_routes: true

routes:
  method: sampled  # the routes that drawn travellers take; with mnp-sue, 'all' takes every route
  k: 20  # the most that an OD pair gets
  grow: true

perception:
  spread: 0.1  # how far the average trip's cost is misjudged: a starting value, not a calibrated one
