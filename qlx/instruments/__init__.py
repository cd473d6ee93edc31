"""QuantLib instruments that QuantLib lacks."""
