"""Monte Carlo, with Longstaff and Schwartz's exercise rule and Andersen and Broadie's upper bound."""

import qlx.core.dynamics.gaussian.paths  # noqa: F401  (registers the Gaussian simulator)
