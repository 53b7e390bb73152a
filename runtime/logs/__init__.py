"""Loggers' files, read as people save them."""
