"""Keeps users' names as text where a program would otherwise run them."""


def spreadsheet_text(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return "'" + text if text.lstrip("'").lstrip().startswith(("=", "+", "-", "@")) else text
