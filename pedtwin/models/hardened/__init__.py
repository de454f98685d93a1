"""The hardened twin: the detector to deploy. `docs/hardened.md` explains it."""
