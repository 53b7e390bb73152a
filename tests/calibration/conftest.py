from tests.logs.helpers import command  # noqa: F401
