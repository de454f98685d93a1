"""Times the fast paths of the twin and of the adversary."""
