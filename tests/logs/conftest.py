from tests.logs.helpers import command, saved  # noqa: F401
