site_name: aeq_cmm
site_description: Stochastic traffic assignment for AequilibraE
strict: true
use_directory_urls: false
hooks: [manual/hooks.py]
watch: [README.md]

theme:
  name: material
  font: false  # so that the site asks nothing of other servers
  palette: {primary: blue grey, accent: blue}
  icon: {logo: material/road-variant}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

nav:
  - Start:
      - index.md
      - install.md
      - qgis.md
  - Jobs:
      - base-model.md
      - closure.md
      - development.md
      - appraisal.md
  - Each step in depth:
      - import.md
      - check.md
      - assign.md
      - delay.md
      - validate.md
      - calibrate.md
      - study.md
      - map.md
      - compare.md
      - python.md
      - aequilibrae.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/scripts.md
      - reference/assignment-file.md
      - reference/study-file.md
      - reference/changes.md
      - reference/importers.md
      - reference/visum.md
      - reference/emme.md
      - reference/tables.md
      - reference/delay-and-turns.md
      - reference/counts.md
      - reference/comparisons.md
      - reference/scenarios.md
      - reference/maps.md
      - reference/qgis-plugin.md
      - reference/formats.md
      - reference/limits.md
      - glossary.md
  - For reviewers and maintainers:
      - model.md
      - method.md
      - accuracy.md
      - performance.md
      - architecture.md
