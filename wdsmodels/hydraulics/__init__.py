"""Hydraulic states, solved by EPANET, and their derivatives."""
