# Three schemes for La Serena. They, their costs and the appraisal's values are INVENTED, as the demand is.
# Check this file with: aeq-cmm study <project folder> --dry-run
# Run it with:          aeq-cmm study <project folder>
format_version: 1
title: Road options for La Serena

algorithm: mnp-sue  # probit over all routes. These three keys go over the assignment file's.
method: all
precision: 0.02  # the sampling error of the flows. Half of it halves each benefit's error, in four times the time.
cross_check: [cmm-sue, bfw]  # other models, by which the verdict is checked

periods:
  peak: {config: aeq_cmm.yml, hours_a_year: 1000}  # four such hours on 250 days

years:  # changes that the base and every scheme get
  2026: []
  2041: [{multiply_trips: 1.15}]

schemes:
  cuatro_esquinas:  # half as much capacity again on the avenue's main section
    title: Widening Avenida Cuatro Esquinas
    cost: {2027: 1500000}
    changes:
      - where: {name: Avenida Cuatro Esquinas, link_type: primary}
        multiply: {capacity: 1.5}

  coastal_bridge:  # carries Avenida del Mar over the Elqui, to Avenida San Pedro
    title: A coastal bridge over the Elqui
    cost: {2027: 6000000}
    upkeep: {2028-2057: 30000}
    changes:
      - add_links: [{from_node: 75249, to_node: 69329, name: Coastal bridge, direction: 0}]
        like: 17793  # a link of Avenida del Mar, for its speed and capacity

  cordovez:  # a shopping street is given over to people on foot
    title: Closing Gregorio Cordovez to cars
    cost: {2027: 400000}
    changes:
      - where: {name: Gregorio Cordovez}
        close: true

tests:  # each is the study again, with these keys merged in
  dear: {appraisal: {cost_uplift: 50%}}
  # low_growth: {years: {2041: [{multiply_trips: 1.05}]}}  # this one has cases of its own to solve

appraisal:
  price_year: 2026
  opening_year: 2028
  years: 30
  discount_rate: 5.5%
  currency: USD
  value_of_time: 8  # an hour
  # emissions: co2_by_speed.csv  # speed_kmh, and a column of grams a kilometre for each class
