site_name: gpd-spassoc
site_description: Spatial association for geopandas, by method chaining
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [style.css]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            force_inspection: true  # shared options are spelled out when the package is imported
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Start here: index.md
  - Maps:
      - graphs.md
      - global.md
      - local.md
      - mahalanobis.md
      - outliers.md
      - correlation.md
      - rates.md
      - distance.md
      - regression.md
      - eigen.md
  - Flows:
      - flows.md
      - gravity.md
      - flow-tables.md
  - Every method:
      - p-values.md
      - options.md
      - drawing.md
      - data.md
      - limits.md
  - Background:
      - switching.md
      - differences.md
      - speed.md
      - distributed.md
      - architecture.md
  - Reference:
      - reference/spassoc.md
      - reference/flows.md
      - reference/results.md
      - reference/datasets.md
