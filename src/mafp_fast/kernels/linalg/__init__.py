"""Vector and matrix products, and sparse factorisation."""
