"""The numerics that every method shares. Private: names here may change in any release."""
