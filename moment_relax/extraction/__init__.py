"""From moments to points. Everything here sees only arrays."""
