"""Live models: they hold QuantLib handles, observe them, and freeze into dynamics."""
