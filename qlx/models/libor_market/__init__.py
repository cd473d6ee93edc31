"""The live LIBOR market models."""
