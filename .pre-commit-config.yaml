# The hook calls the project's own lint, so it checks exactly what CI checks.
repos:
  - repo: local
    hooks:
      - id: lint
        name: Ruff, mypy and the direction of imports
        entry: make lint
        language: system
        files: \.(py|md|toml)$
        pass_filenames: false
