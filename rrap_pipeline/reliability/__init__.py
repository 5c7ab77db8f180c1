"""Life laws, subsystems, structures and system reliability."""
