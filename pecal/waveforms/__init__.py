"""From samples to one charge per trigger."""
