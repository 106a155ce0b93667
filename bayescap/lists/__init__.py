"""Multiple lists: how many people are on none of them. Start at kind.py."""
