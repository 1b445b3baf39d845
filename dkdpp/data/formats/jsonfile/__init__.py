"""JSON: `layout` settles what a file holds, `reader` parses it, and `fields` splits records."""
