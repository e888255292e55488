"""Final sizes and transmission at home, which every model uses."""
