"""Sensitivities, exposure and CVA."""
