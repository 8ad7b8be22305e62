"""The errors that a user can cause, and so can mend."""


class InputError(Exception):
    """Bad input. The message names the file, line or topic, and the cause; commands exit with 2."""


class MissingDataError(InputError):
    """A calculation needs a quote, a CPI month or a list that has not been given."""
