"""The live LIBOR market models."""

from qlx.models.libor_market import states  # noqa: F401  (registers them)
