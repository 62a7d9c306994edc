# A study: schemes as changes to this project, solved for each period and year, and appraised.
# Check it with: aeq-cmm study <project folder> --dry-run
# Run it with:   aeq-cmm study <project folder>
# Only 'schemes' is needed. Take the # off the lines that you want, and put in your own links, nodes and zones.
format_version: 1
# title: Road options for our town

algorithm: mnp-sue  # probit over all routes. These three keys go over the assignment file's.
method: all
precision: 0.02  # the sampling error of the flows. Half of it halves each benefit's error, in four times the time.
cross_check: [cmm-sue, bfw]  # other models, by which the verdict is checked

schemes:
  # wider: [{links: [29, 48], multiply: {capacity: 1.5}}]
  # toll: [{where: {name: Main Street}, set: {toll: 2}}]  # the classes that pay need 'fixed_cost: toll'
  # one_way: [{close: [12BA]}]
  # no_trucks: [{close: [12], modes: trucks}]  # a mode's letter or name
  # ban: [{turn: [10, 11, 13], penalty: ban}]  # three nodes
  # estate: [{add_trips: {zone: 12, leaving: 400, arriving: 150}}]
  # both: [{include: wider}, {include: ban}]
  # drawn: [{scenario: drawn_in_qgis}]  # a cloned scenario's differences
  # bypass:
  #   cost: {2027: 4000000}
  #   upkeep: {2028-2057: 30000}
  #   changes:
  #     - {add_links: bypass.gpkg, like: 29}  # or rows, such as [{from_node: 10, to_node: 20}]

# periods:  # without this, aeq_cmm.yml is the one period, and there are no annual values
#   am: {config: aeq_cmm.yml, hours_a_year: 500}
#   pm: {config: pm.yml, hours_a_year: 750}

# years:  # changes that the base and every scheme get
#   2026: []
#   2041: [{multiply_trips: 1.2}]  # or {grow_to: trip_ends.csv}

# elasticity: -0.3  # of trips to their cost

# tests:  # each is the study again, with these keys merged in
#   low_growth: {years: {2041: [{multiply_trips: 1.1}]}}
#   dear: {appraisal: {cost_uplift: 50%}}

# appraisal:  # these figures are examples. Take yours from your own guidance.
#   price_year: 2026
#   opening_year: 2028
#   years: 30
#   discount_rate: 3.5%  # or in steps, as in {2026: 3.5%, 2057: 3%}
#   currency: EUR
#   value_of_time: 12  # an hour, for a person
#   occupancy: 1.2
#   value_growth: 1.5%
#   emissions: co2_by_speed.csv  # speed_kmh, and a column of grams a kilometre for each class
