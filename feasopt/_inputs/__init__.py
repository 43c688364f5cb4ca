"""Users' numbers, arrays and tables as plain arrays, or what is wrong with them."""
