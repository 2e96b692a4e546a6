"""An optional fast path for small signatures, on vector lanes. Without it, the reference kernel does the work."""
