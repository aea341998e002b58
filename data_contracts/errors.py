"""The one exception that users are meant to see."""


class MeltemiError(Exception):
    """Bad input or an unusable store. The message names the file or key, the cause and the cure."""


class DamagedFileError(MeltemiError):
    """A file of the store cannot be read."""
