"""The mathematics that the methods share."""
