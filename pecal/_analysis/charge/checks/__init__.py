"""What may have moved mu, and by how much."""
