"""Changes to a whole tube: deliveries, figures measured elsewhere, and corrections."""
