"""Recordings in SQLite: writing them, reading them, replaying them and going on from them."""
