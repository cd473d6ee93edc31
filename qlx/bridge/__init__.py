"""From QuantLib's objects to contracts, and from qlx's engines into QuantLib's instruments."""
