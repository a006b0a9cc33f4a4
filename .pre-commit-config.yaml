# The hook runs the linters that pyproject.toml pins, so that it cannot disagree with CI.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and the import layers
        entry: make lint
        language: system
        types_or: [python, toml]
        pass_filenames: false
