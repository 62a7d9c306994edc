# Two parallel links and one trip: sections 3.1 and 6.1 of Ahipasaoglu et al. (2015).
# The paper fixes no numbers. Here the times are 1 + f and 2 + f, and each link's variance is 1.
# Run this file with: aeq-cmm run <project folder>
format_version: 1

traffic_classes:
  - car:
      matrix_name: demand
      matrix_core: trips
      network_mode: c
      pce: 1
      blocked_centroid_flows: false
      skims:
        free_flow_time: [final, blended]

assignment:
  algorithm: cmm-sue  # or mnp-sue, psl-sue, c-logit-sue, mnl-sue, or a stock one such as bfw
  max_iter: 250
  rgap: 1.0e-6
  vdf: BPR
  alpha: b
  beta: power
  capacity_field: capacity
  time_field: free_flow_time
  time_unit: minutes  # assumed: the paper names none
  result_name: base
  save_routes: true

routes:
  k: 2

perception:
  variance_field: variance
  own_share: 0
