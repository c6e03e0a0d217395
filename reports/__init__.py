"""Result tables, the audit, charts and the HTML report."""
