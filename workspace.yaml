load_from:
  - python_module:
      module_name: recall_assets.definitions
