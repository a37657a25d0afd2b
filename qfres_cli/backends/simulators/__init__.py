"""Backends that compute the probability of every outcome.

| backend           | its `Simulator` | which relies on                                           |
| ----------------- | --------------- | --------------------------------------------------------- |
| `numpy`           | `numpy_engine`  | `numpy_stages`                                            |
| `aer`             | `aer`           | `aer_jobs`                                                |
| `fake:`, `noise:` | `fake`          | `pauli_steps`, `pauli_vectors`, `gate_noise`, `own_noise` |
"""
