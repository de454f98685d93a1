"""The attacker who knows the detector, and stays under its threshold."""
