"""Planning and operating the days of a history, against hindsight."""
