"""mu, its errors and the photoelectron, from the model or by counting."""
