"""A sweep beside scipy: whether the values agree, and how fast each solver reaches an error."""
