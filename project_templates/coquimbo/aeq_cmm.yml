# Coquimbo and La Serena, Chile, on the street network of AequilibraE's example (© OpenStreetMap contributors).
# The demand is SYNTHETIC: a gravity model on the zones' population. Times, in minutes, and capacities are assumed
# by link type. Learn with it, but do not plan with it.
# Run this file with: aeq-cmm run <project folder>
format_version: 1

traffic_classes:
  - car:
      matrix_name: demand
      matrix_core: trips
      network_mode: c
      pce: 1
      blocked_centroid_flows: true
      skims:
        free_flow_time: [final, blended]

assignment:
  title: Traffic in La Serena and Coquimbo
  algorithm: cmm-sue  # or mnp-sue, psl-sue, c-logit-sue, mnl-sue, or a stock one such as bfw
  max_iter: 250
  rgap: 1.0e-6
  vdf: BPR
  alpha: 0.15
  beta: 4
  capacity_field: capacity
  time_field: free_flow_time
  time_unit: minutes
  result_name: base
  save_routes: true

routes:
  method: sampled  # the routes that drawn travellers take; with mnp-sue, 'all' takes every route
  k: 20  # the most that an OD pair gets
  grow: true

perception:
  spread: 0.1  # how far the average trip's cost is misjudged: a starting value, not a calibrated one
