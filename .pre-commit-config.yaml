# The hooks use the tools of the dev extra, so they agree with .ci/run.
repos:
  - repo: local
    hooks:
      - id: ruff
        name: ruff check
        entry: ruff check --fix
        language: system
        types_or: [python, jupyter]
      - id: format
        name: ruff format
        entry: ruff format
        language: system
        types_or: [python, jupyter]
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^gpd_spassoc/
        pass_filenames: false
