"""The pure array steps between a signal and a backend: patches, encoding and shots."""
