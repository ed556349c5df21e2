"""Every sentence and figure that a person sees, from typed findings."""
