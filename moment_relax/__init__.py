"""Global polynomial optimization by moment relaxations."""
