"""A run's results: tables, the summary, the settlement and the HTML report."""
