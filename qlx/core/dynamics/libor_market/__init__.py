"""LIBOR market models of one or two currencies, under the domestic spot measure."""
