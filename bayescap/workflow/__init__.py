"""The functions that users call, and the results that they hold. Only `kinds.py` names a kind of model."""
