"""Wind and solar scenarios from ARIMA models."""
