"""What to train: protocols, recipes, and the plan that follows from them."""
