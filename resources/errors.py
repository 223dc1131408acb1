"""The refusal that resources raise."""


class ResourceError(Exception):
    """Something the user named is absent or wrong. The message gives the cause and the mend."""
