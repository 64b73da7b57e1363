"""What `latent` and `aurs` share: the level sets of l, and draws from pi on them."""
