"""Espalier's side of the traffic generator modules. Scripts import the modules beside this package."""
