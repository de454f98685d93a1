"""The attack margin: how much less a stealthy attacker can do to one twin than to another."""
