"""What columns of numbers mean, whichever format held them."""
