"""Public data over HTTP. What comes back goes through the same reader as any file."""


class DownloadError(Exception):
    """The network or the service failed. The request itself may be sound."""
