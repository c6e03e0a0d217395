"""Offline HTML pages: a run's report, and the pages of studies."""
