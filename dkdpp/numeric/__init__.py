"""Array types, the compiler's settings, vector lanes and small dense algebra."""
