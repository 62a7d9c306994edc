# A study of Sioux Falls. Run it with: aeq-cmm study <project folder>
# Add --dry-run to see what each scheme changes, and solve nothing.
format_version: 1

algorithm: mnp-sue  # probit over all routes. These three keys go over the assignment file's.
method: all
precision: 0.02  # the sampling error of the flows. Half of it halves each benefit's error, in four times the time.
cross_check: [cmm-sue, bfw]  # other models, by which the verdict is checked

schemes:
  wider:  # the road between nodes 10 and 16, both ways
    - {links: [29, 48], multiply: {capacity: 2}}
  # closed: [{close: [29, 48]}]
  # ban: [{turn: [10, 11, 14], penalty: ban}]  # three nodes
  # estate: [{add_trips: {zone: 12, leaving: 400, arriving: 150}}]
  # new_road:
  #   cost: {2027: 4000000}
  #   changes: [{add_links: [{from_node: 11, to_node: 15}], like: 29, set: {direction: 0}}]

# periods:  # without this, aeq_cmm.yml is the one period, and there are no annual values
#   day: {config: aeq_cmm.yml, period_hours: 24, hours_a_year: 7200}

# years:  # changes that the base and every scheme get
#   2026: []
#   2041: [{multiply_trips: 1.2}]

# tests:  # each is the study again, with these keys merged in
#   low_growth: {years: {2041: [{multiply_trips: 1.1}]}}
#   dear: {appraisal: {cost_uplift: 50%}}

# appraisal:  # these figures are examples. Take yours from your own guidance.
#   price_year: 2026
#   opening_year: 2028
#   years: 30
#   discount_rate: 0.035
#   value_of_time: 12  # money an hour
