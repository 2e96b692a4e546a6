"""The result folder, and the rules for reusing and pairing its trials."""
