"""Cases of different sizes behind one pair of spaces, and the environment that plays many of them."""
