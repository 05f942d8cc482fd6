"""The readiness of a whole network: the survey, and its table and files."""
