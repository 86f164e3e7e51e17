"""The model language: text becomes declarations (`syntax`), and those a `System` (`builder`)."""
