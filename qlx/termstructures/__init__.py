"""A model's curves and volatilities at a future date and state, as QuantLib term structures."""
