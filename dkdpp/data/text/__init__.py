"""From the bytes of a text file to rows of fields."""
