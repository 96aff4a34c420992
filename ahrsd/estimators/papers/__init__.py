"""The filters of the papers that docs/filters.md lists."""
