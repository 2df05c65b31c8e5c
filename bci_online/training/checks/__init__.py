"""What a model rests on and what it needs, and the advice that follows."""
