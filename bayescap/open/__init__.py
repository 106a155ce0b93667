"""Open populations and the robust design. Start at kind.py."""
