"""The error and the warning that data can raise."""


class DataError(ValueError):
    """Data is missing, damaged or ambiguous. The message says what to do about it."""


class DataWarning(UserWarning):
    """Data was usable after a repair, which the message describes."""
