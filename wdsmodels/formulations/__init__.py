"""Pyomo models: one pure function each, data in, ConcreteModel out."""
