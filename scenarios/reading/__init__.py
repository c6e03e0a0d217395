"""Reading TOML so that each fault can name its file and line."""
