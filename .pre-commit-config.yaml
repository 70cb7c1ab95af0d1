# The checks of .ci/run, with the tools of your own environment:
#     python -m pip install -e ".[test,lint,doc]" pre-commit && pre-commit install
# Ruff and mypy run at each commit, and the quick tests at each push. The site is built by
#     pre-commit run --hook-stage manual site
default_install_hook_types: [pre-commit, pre-push]
default_stages: [pre-commit]
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --force-exclude
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, pyi]
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^(mne_rsa_decode/|pyproject\.toml)
        pass_filenames: false
      - id: quick-tests
        name: quick tests
        entry: python -m pytest -q -m quick
        language: system
        pass_filenames: false
        always_run: true
        stages: [pre-push]
      - id: site
        name: site
        entry: sphinx-build -W --keep-going -q -b html doc doc/_build/html
        language: system
        pass_filenames: false
        always_run: true
        stages: [manual]
