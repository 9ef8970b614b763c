"""Checking a bound from its certificate, with no code of the methods. docs/certificates.md says why each is enough."""
